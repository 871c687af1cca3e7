/* Multifrontal Cholesky factorization, on a binary tree whose leaves are the patches.
 *
 * A front is a dense lower triangle on some unknowns, in ascending order. It eliminates the first
 * `pivots` of them, keeps their columns of L, and hands the Schur complement on to its parent.
 *
 * A matrix that changes only by a factor for each patch can be factorized again. A subtree whose
 * patches share their factor is then *kept*: its columns of L stay, and its root's Schur complement
 * is scaled. That gives L D L^T, where D has the factor for the pivots of a kept front. */

typedef struct {
    int64_t size, pivots;
    const int64_t *unknowns;
    double *panel; /* the columns of L, each `size` long; zero at first */
    int64_t patch, children[2]; /* a leaf has the one, any other front the other; else -1 */
    double *update; /* the Schur complement, until the parent has taken it */
    const double *factor; /* on a leaf's patch, or on a whole kept front; null for 1 */
    int64_t role;
} Front;

/* The `update` of a kept subtree's root is the caller's memory. */
enum { FRESH, KEPT, KEPT_ROOT };

/* The matrix is that of the patches plus a sparse one on the broken functions, whose `row_starts`
 * may be null. It is restricted to the unknowns, and its diagonal is raised by the part `shift`. */
typedef struct {
    const Blas *blas;
    int64_t count, is_first; /* only the first time are the kept fronts factorized */
    Front *fronts;
    const Patch *patches;
    int64_t m;
    const int64_t *first_unknowns; /* by broken function; negative if it is fixed */
    const double *scale, *shift;
    const int64_t *row_starts, *row_functions;
    const double *row_values;
    const int64_t *projector_numbers; /* by node; negative if none of u is fixed there */
    const double *projectors;
    int64_t *positions, *places; /* scratch: by unknown, and by a patch's function or a front's row */
    double **columns; /* scratch, by a front's row */
} Factorization;

enum { FACTORIZED, INDEFINITE, OUT_OF_MEMORY };

/* x -= P x, for the m numbers that x points to. */
INLINE void clear_fixed(int m, const double *projector, double *const x[3]) {
    double fixed[3] = {0};
    for (int i = 0; i < m; i++)
        for (int j = 0; j < m; j++) fixed[i] += projector[i * m + j] * *x[j];
    for (int i = 0; i < m; i++) *x[i] -= fixed[i];
}

/* A = (I - P) A (I - P) + c P at the node with the rows from `at` on, for c of the diagonal's size:
 * the fixed part of u stays as an equation of its own. */
INLINE void constrain(int m, const double *projector, int64_t at, int64_t size, double *const *columns) {
    double block[3][3], diagonal = 0, *x[3];
    for (int64_t other = 0; other < size; other++) {
        if (other >= at && other < at + m) continue;
        for (int i = 0; i < m; i++) x[i] = other < at ? columns[other] + at + i : columns[at + i] + other;
        clear_fixed(m, projector, x);
    }
    for (int i = 0; i < m; diagonal += block[i][i] / m, i++)
        for (int j = 0; j <= i; j++) block[i][j] = block[j][i] = columns[at + j][at + i];
    for (int side = 0; side < 2; side++)
        for (int j = 0; j < m; j++) {
            for (int i = 0; i < m; i++) x[i] = side ? &block[j][i] : &block[i][j];
            clear_fixed(m, projector, x);
        }
    for (int i = 0; i < m; i++)
        for (int j = 0; j <= i; j++) columns[at + j][at + i] = block[i][j] + diagonal * projector[i * m + j];
}

static TARGET int assemble_leaf(const Factorization *f, const Front *front) {
    const Patch *patch = f->patches + front->patch;
    const int64_t m = f->m, start = patch->start;
    const int64_t functions = patch->axes[0]->size * patch->axes[1]->size * patch->axes[2]->size;
    const double *scale = f->scale ? f->scale + start : 0;
    for (int64_t i = 0; i < functions; i++)
        f->places[i] = f->first_unknowns[start + i] < 0 ? -1 : f->positions[f->first_unknowns[start + i]];
    if (!add_patch(f->blas, patch, m, f->places, scale, f->columns)) return 0;
    for (int64_t j = 0; front->factor && j < front->size; j++)
        for (int64_t i = j; i < front->size; i++) f->columns[j][i] *= *front->factor;
    for (int64_t i = 0; f->row_starts && i < functions; i++)
        for (int64_t k = f->row_starts[start + i]; k < f->row_starts[start + i + 1]; k++) {
            const int64_t j = f->row_functions[k] - start, column = f->places[i], row = f->places[j];
            for (int64_t entry = 0; column >= 0 && row >= column && entry < m; entry++)
                f->columns[column + entry][row + entry] += f->row_values[k] * (scale ? scale[i] * scale[j] : 1);
        }
    for (int64_t at = 0; at < front->size; at += m) {
        const int64_t number = f->projector_numbers[front->unknowns[at] / m];
        if (number >= 0) constrain(m, f->projectors + number * m * m, at, front->size, f->columns);
    }
    for (int64_t i = 0; i < front->size; i++) f->columns[i][i] *= 1 + *f->shift;
    return 1;
}

INLINE void release(Front *front) {
    if (front->role != KEPT_ROOT) free(front->update), front->update = 0;
}

/* Adds a child's Schur complement to its parent's front, and releases it. */
INLINE void extend_add(const Factorization *f, Front *child) {
    const int64_t size = child->size - child->pivots;
    const double factor = child->role == KEPT_ROOT ? *child->factor : 1;
    int64_t *restrict places = f->places;
    for (int64_t i = 0; i < size; i++) places[i] = f->positions[child->unknowns[child->pivots + i]];
    for (int64_t j = 0; j < size; j++) {
        double *restrict column = f->columns[places[j]];
        const double *restrict update = child->update + j * size;
        int64_t i = j;
        for (; i + LANES <= size; i += LANES)
            if (places[i + LANES - 1] - places[i] == LANES - 1)
                *(vec *)(column + places[i]) += factor * *(const vec *)(update + i);
            else UNROLLED for (int k = 0; k < LANES; k++) column[places[i + k]] += factor * update[i + k];
        for (; i < size; i++) column[places[i]] += factor * update[i];
    }
    release(child);
}

static TARGET int factorize_front(const Factorization *f, Front *front) {
    const int size = front->size, pivots = front->pivots, rest = size - pivots;
    if (front->role != FRESH && !f->is_first) return FACTORIZED;
    if (front->role != KEPT_ROOT) front->update = malloc(sizeof(double) * ((int64_t)rest * rest + 1));
    if (!front->update) return OUT_OF_MEMORY;
    for (int64_t j = 0; j < size; j++) {
        f->positions[front->unknowns[j]] = j;
        f->columns[j] = j < pivots ? front->panel + j * size : front->update + (j - pivots) * rest - pivots;
        if (j >= pivots || !f->is_first) memset(f->columns[j] + j, 0, sizeof(double) * (size - j));
    }
    if (front->patch < 0)
        for (int k = 0; k < 2; k++) extend_add(f, f->fronts + front->children[k]);
    else if (!assemble_leaf(f, front)) return OUT_OF_MEMORY;
    if (!pivots) return FACTORIZED;
    int failed;
    double *below = front->panel + pivots;
    f->blas->potrf("L", &pivots, front->panel, &size, &failed);
    if (failed) return INDEFINITE;
    if (rest) {
        f->blas->trsm("R", "L", "T", "N", &rest, &pivots, &ONE, front->panel, &size, below, &size);
        f->blas->syrk("L", "N", &rest, &pivots, &MINUS_ONE, below, &size, &ONE, front->update, &rest);
    }
    return FACTORIZED;
}

/* ---- Entry points ---- */

/* Children come before their parents. */
EXPORT(int, factorize_tree)(const Factorization *f) {
    int status = FACTORIZED;
    for (int64_t n = 0; n < f->count && status == FACTORIZED; n++) status = factorize_front(f, f->fronts + n);
    for (int64_t n = 0; n < f->count; n++) release(f->fronts + n);
    return status;
}

/* x = (L D L^T)^-1 x. `own` has room for the largest front's unknowns. */
EXPORT(void, substitute_tree)(int64_t count, const Front *fronts, double *x, double *own) {
    for (const Front *front = fronts; front < fronts + count; front++) {
        const int64_t size = front->pivots ? front->size : 0;
        for (int64_t i = 0; i < size; i++) own[i] = x[front->unknowns[i]];
        for (int64_t j = 0; j < front->pivots; j++) {
            const double *column = front->panel + j * size, known = own[j] /= column[j];
            int64_t i = size; /* from the end, so that each column has the same vectors */
            for (; i - LANES > j; i -= LANES) *(vec *)(own + i - LANES) -= known * *(const vec *)(column + i - LANES);
            while (--i > j) own[i] -= known * column[i];
        }
        for (int64_t j = 0; front->role != FRESH && j < front->pivots; j++) own[j] /= *front->factor;
        for (int64_t i = 0; i < size; i++) x[front->unknowns[i]] = own[i];
    }
    for (int64_t n = count - 1; n >= 0; n--) {
        const Front *front = fronts + n;
        const int64_t size = front->pivots ? front->size : 0;
        for (int64_t i = 0; i < size; i++) own[i] = x[front->unknowns[i]];
        for (int64_t j = front->pivots - 1; j >= 0; j--) {
            const double *column = front->panel + j * size;
            vec sums = {0};
            int64_t i = size;
            for (; i - LANES > j; i -= LANES) sums += *(const vec *)(own + i - LANES) * *(const vec *)(column + i - LANES);
            double sum = sum_of_lanes(&sums);
            while (--i > j) sum += own[i] * column[i];
            x[front->unknowns[j]] = own[j] = (own[j] - sum) / column[j];
        }
    }
}
