/* A patch's dense matrix, by sum factorization.
 *
 * An entry is the sum over the points of D(q) times, for each axis, the product of a pair of
 * overlapping splines. Each stage sums over the first axis of its array, and appends that axis's
 * pairs as the last: from [q0][q1][q2] to [pair0][pair1][pair2], by one matrix product each. */

/* Fortran's BLAS and LAPACK, as SciPy exports them. */
typedef struct {
    void (*gemm)(const char *, const char *, const int *, const int *, const int *, const double *,
                 const double *, const int *, const double *, const int *, const double *, double *,
                 const int *);
    void (*trsm)(const char *, const char *, const char *, const char *, const int *, const int *,
                 const double *, const double *, const int *, double *, const int *);
    void (*syrk)(const char *, const char *, const int *, const int *, const double *,
                 const double *, const int *, const double *, double *, const int *);
    void (*potrf)(const char *, const int *, double *, const int *, int *);
} Blas;

static const double ONE = 1, MINUS_ONE = -1;

/* `form` is that of an `Application`, and `start` the patch's first function in a broken vector. */
typedef struct {
    const Table *axes[3];
    int64_t elastic, start;
    const double *form[ENTRIES];
} Patch;

/* The points in one matrix product. More make it more efficient, but multiply more zeros. */
#define CHUNK 24
/* As a derivative, beside the three axes: none. */
#define VALUE 3

/* Function i overlaps with those from `lowest` up to before `beyond`. */
INLINE int64_t lowest(const Table *t, int64_t i) { return i < t->order ? 0 : i - t->order + 1; }
INLINE int64_t beyond(const Table *t, int64_t i) { return MIN(i + t->order, t->size); }

/* Along an axis, the pair (i, j) has the number origins[i] + j. */
typedef struct {
    const Table *table;
    int64_t count, *origins;
} Pairs;

INLINE Pairs pairs_of(const Table *t, int64_t *origins) {
    int64_t count = 0;
    for (int64_t i = 0; i < t->size; i++)
        origins[i] = count - lowest(t, i), count += beyond(t, i) - lowest(t, i);
    return (Pairs){t, count, origins};
}

/* out[r][pair] += the sum over q of in[q][r] B_i(q) B_j(q). The bits of `kind` say which of the two
 * splines are differentiated. `products` has room for CHUNK numbers for each pair. */
static TARGET void sum_axis(const Blas *blas, const Pairs *pairs, int kind, int rest,
                            const double *in, double *out, double *restrict products) {
    const Table t = *pairs->table;
    const double *test = kind & 1 ? t.slopes : t.values, *trial = kind & 2 ? t.slopes : t.values;
    const int chunks = (t.points + CHUNK - 1) / CHUNK, stride = pairs->count;
    for (int64_t chunk = 1, q = 0; chunk <= chunks; chunk++) {
        const int count = chunk * t.points / chunks - q;
        const int64_t first = t.first[q], last = t.first[q + count - 1] + t.order - 1;
        const int64_t low = pairs->origins[first] + first;
        const int width = pairs->origins[last] + last + 1 - low;
        memset(products, 0, sizeof(double) * width * count);
        for (int64_t k = 0; k < count; k++, q++)
            for (int64_t i = 0; i < t.order; i++) {
                double *row = products + k * width + pairs->origins[t.first[q] + i] + t.first[q] - low;
                for (int64_t j = 0; j < t.order; j++)
                    row[j] = test[q * t.order + i] * trial[q * t.order + j];
            }
        blas->gemm("N", "T", &width, &rest, &count, &ONE, products, &width, in + (q - count) * rest,
                   &rest, &ONE, out + low, &stride);
    }
}

/* D at the points, for derivative a of the test function's entry i and derivative b of u's entry j.
 * Null if the form has no such term. */
static TARGET const double *term(const Patch *p, int i, int j, int a, int b, int64_t points,
                                 double *buffer) {
    static const int SCALAR[4][4] = {
        {G00, G01, G02, G03}, {G01, G11, G12, G13}, {G02, G12, G22, G23}, {G03, G13, G23, G33}};
    if (!p->elastic) return p->form[SCALAR[a][b]];
    const int flat = p->axes[1]->order == 1, D = 3 - flat;
    if (flat && (a == 1 || b == 1)) return 0;
    const double *const *g = p->form + 1 + D * (a ? a - flat : 0);
    const double *const *h = p->form + 1 + D * (b ? b - flat : 0);
    if (!g[0] || !h[0]) return 0;
    const int ring = flat && p->form[HOOP];
    const int test_hoop = ring && a == VALUE && !i, trial_hoop = ring && b == VALUE && !j;
#define OF(array) (*(const vec *)(array + q))
    for (int64_t q = 0; q < points; q += LANES) {
        vec sum = OF(p->form[0]) * OF(g[i]) * OF(h[j]) + OF(g[j]) * OF(h[i]);
        for (int k = 0; i == j && k < D; k++) sum += OF(g[k]) * OF(h[k]);
        if (test_hoop) sum += OF(p->form[0]) * OF(p->form[HOOP]) * OF(h[j]);
        if (trial_hoop) sum += OF(p->form[0]) * OF(p->form[HOOP]) * OF(g[i]);
        if (test_hoop && trial_hoop) sum += (OF(p->form[0]) + 2) * OF(p->form[HOOP]) * OF(p->form[HOOP]);
        *(vec *)(buffer + q) = sum;
    }
    return buffer;
}

/* The sums of one block of a patch's matrix. Stage k leaves `lengths[k]` numbers in `sums[k]`. */
typedef struct {
    const Blas *blas;
    const Patch *patch;
    Pairs pairs[3];
    int64_t points, lengths[3];
    double *term, *sums[3], *products;
} Stages;

/* The sum of the terms over the axes up to `axis`, or null if there are none. The later axes have
 * taken the derivatives a and b, or left them at VALUE. Terms share a stage wherever they can. */
static TARGET const double *summed(const Stages *s, int i, int j, int axis, int a, int b) {
    if (axis < 0) return term(s->patch, i, j, a, b, s->points, s->term);
    const Pairs *pairs = s->pairs + axis;
    if (axis == 1 && pairs->table->order == 1) return summed(s, i, j, 0, a, b);
    double *out = 0;
    for (int kind = 0; kind < 4; kind++) {
        if ((kind & 1 && a != VALUE) || (kind & 2 && b != VALUE)) continue;
        const double *in = summed(s, i, j, axis - 1, kind & 1 ? axis : a, kind & 2 ? axis : b);
        if (!in) continue;
        if (!out) out = memset(s->sums[axis], 0, sizeof(double) * s->lengths[axis]);
        sum_axis(s->blas, pairs, kind, s->lengths[axis] / pairs->count, in, out, s->products);
    }
    return out;
}

/* Adds block (i, j) to a lower triangle. See `add_patch`. */
INLINE void add_block(const Stages *s, int i, int j, const double *block, const int64_t *places,
                      const double *scale, double *const *columns) {
    const Table t0 = *s->pairs[0].table, t1 = *s->pairs[1].table, t2 = *s->pairs[2].table;
    const int64_t count1 = s->pairs[1].count, count2 = s->pairs[2].count;
    for (int64_t f = 0; f < t0.size * t1.size * t2.size; f++) {
        if (places[f] < 0) continue;
        const int64_t f0 = f / t2.size / t1.size, f1 = f / t2.size % t1.size, f2 = f % t2.size;
        const int64_t own = places[f] + i, low = lowest(&t2, f2), high = beyond(&t2, f2);
        for (int64_t g0 = lowest(&t0, f0); g0 < beyond(&t0, f0); g0++)
            for (int64_t g1 = lowest(&t1, f1); g1 < beyond(&t1, f1); g1++) {
                const int64_t pair = (s->pairs[0].origins[f0] + g0) * count1 + s->pairs[1].origins[f1] + g1;
                const double *row = block + pair * count2 + s->pairs[2].origins[f2];
                for (int64_t g2 = low, g = (g0 * t1.size + g1) * t2.size + low; g2 < high; g2++, g++) {
                    if (places[g] < 0) continue;
                    const int64_t other = places[g] + j;
                    const double entry = scale ? row[g2] * (scale[f] * scale[g]) : row[g2];
                    if (other >= own) columns[own][other] += entry;
                    else if (i != j) columns[other][own] += entry;
                }
            }
    }
}

/* Adds a patch's matrix to the lower triangle columns[c][r], r >= c. The m entries of u at function
 * f have the rows from places[f] on, or none if that is negative. `scale` may be null, or have a
 * factor for each function. Zero if memory is short. */
static TARGET int add_patch(const Blas *blas, const Patch *patch, int m, const int64_t *places,
                            const double *scale, double *const *columns) {
    const Table *const *t = patch->axes;
    int64_t origins[t[0]->size + t[1]->size + t[2]->size], *next = origins, total = 0, most = 0;
    Stages s = {blas, patch, .points = t[0]->points * t[1]->points * t[2]->points};
    for (int k = 0; k < 3; next += t[k++]->size) {
        s.pairs[k] = pairs_of(t[k], next);
        s.lengths[k] = (k ? s.lengths[k - 1] : s.points) / t[k]->points * s.pairs[k].count;
        total += s.lengths[k], most = s.pairs[k].count > most ? s.pairs[k].count : most;
    }
    if (!(s.term = malloc(sizeof(double) * (s.points + LANES + total + CHUNK * most)))) return 0;
    s.sums[0] = s.term + s.points + LANES, s.sums[1] = s.sums[0] + s.lengths[0];
    s.sums[2] = s.sums[1] + s.lengths[1], s.products = s.sums[2] + s.lengths[2];
    for (int i = 0; i < m; i++)
        for (int j = i; j < m; j++) {
            const double *block = summed(&s, i, j, 2, VALUE, VALUE);
            if (block) add_block(&s, i, j, block, places, scale, columns);
        }
    free(s.term);
    return 1;
}
