/* The matrix-free operators, by sum factorization, in the precision that `real` has.
 *
 * They walk a grid of quadrature points, plane by plane along axis 0 so that a plane's partial sums
 * stay in cache, with LANES points of axis 2 in each vector. In 2D, axis 1 is one point wide. Rows
 * are not padded: a row's last vector may reach into the next row, so arrays of point values end
 * with LANES spare entries. */

/* A basis along axis 0 or 1: at point q, `order` functions from first[q] on. */
typedef struct {
    int64_t points, size, order;
    const int64_t *first;
    const real *values, *slopes;
} Table;

/* A basis along axis 2: in vector v, `window` functions from first[v] on, zero in spare lanes. */
typedef struct {
    int64_t points, size, window;
    const int64_t *first;
    const vec *values, *slopes;
} Lanes;

/* A spline on the way to the grid is held as cells: one per function of axis 1 and vector of
 * axis 2. In a sheet (one function of axis 0), a cell is [value, slope 2]. In a plane (one point
 * of axis 0), it is [value, slope 0, slope 2]. */

INLINE void sheets_to_plane(int order, const real *values, const real *slopes,
                            vec *const *ring, int64_t cells, vec *restrict plane) {
    real b[MAX_ORDER], d[MAX_ORDER];
    vec *sheets[MAX_ORDER];
    UNROLLED for (int j = 0; j < order; j++) b[j] = values[j], d[j] = slopes[j], sheets[j] = ring[j];
    for (int64_t c = 0; c < cells; c++) {
        vec u = {0}, u0 = {0}, u2 = {0};
        UNROLLED for (int j = 0; j < order; j++) {
            vec value = sheets[j][2 * c];
            u += b[j] * value, u0 += d[j] * value, u2 += b[j] * sheets[j][2 * c + 1];
        }
        plane[3 * c] = u, plane[3 * c + 1] = u0, plane[3 * c + 2] = u2;
    }
}

/* The transpose of sheets_to_plane. It leaves the plane zero, ready for the next point. */
INLINE void plane_to_sheets(int order, const real *values, const real *slopes,
                            vec *const *ring, int64_t cells, vec *restrict plane) {
    real b[MAX_ORDER], d[MAX_ORDER];
    vec *sheets[MAX_ORDER];
    UNROLLED for (int j = 0; j < order; j++) b[j] = values[j], d[j] = slopes[j], sheets[j] = ring[j];
    for (int64_t c = 0; c < cells; c++) {
        vec u = plane[3 * c], u0 = plane[3 * c + 1], u2 = plane[3 * c + 2];
        plane[3 * c] = plane[3 * c + 1] = plane[3 * c + 2] = (vec){0};
        UNROLLED for (int j = 0; j < order; j++) {
            sheets[j][2 * c] = sheets[j][2 * c] + b[j] * u + d[j] * u0;
            sheets[j][2 * c + 1] += b[j] * u2;
        }
    }
}

/* out = [slope 0, slope 1, slope 2, value] at one vector of points. */
INLINE void plane_to_point(int order, const real *b, const real *d, const vec *cell,
                           int64_t stride, vec out[4]) {
    vec u0 = {0}, u1 = {0}, u2 = {0}, u = {0};
    UNROLLED for (int j = 0; j < order; j++, cell += stride)
        u += b[j] * cell[0], u1 += d[j] * cell[0], u0 += b[j] * cell[1], u2 += b[j] * cell[2];
    out[0] = u0, out[1] = u1, out[2] = u2, out[3] = u;
}

/* The transpose of plane_to_point. */
INLINE void point_to_plane(int order, int valued, const real *b, const real *d, const vec f[4],
                           vec *cell, int64_t stride) {
    UNROLLED for (int j = 0; j < order; j++, cell += stride) {
        cell[0] = valued ? cell[0] + d[j] * f[1] + b[j] * f[3] : cell[0] + d[j] * f[1];
        cell[1] += b[j] * f[0], cell[2] += b[j] * f[2];
    }
}

INLINE void coefficients_to_sheet(int window, Lanes axis, int64_t rows, const real *coefficients,
                                  vec *restrict sheet) {
    const int64_t count = vectors(axis.points);
    for (int64_t i = 0; i < rows; i++, coefficients += axis.size)
        for (int64_t v = 0; v < count; v++, sheet += 2) {
            const real *c = coefficients + axis.first[v];
            const vec *b = axis.values + v * window, *d = axis.slopes + v * window;
            vec u = {0}, u2 = {0};
            UNROLLED for (int j = 0; j < window; j++) u += c[j] * b[j], u2 += c[j] * d[j];
            sheet[0] = u, sheet[1] = u2;
        }
}

/* The transpose of coefficients_to_sheet. It leaves the sheet zero. `sums` is zero scratch. */
INLINE void sheet_to_coefficients(int window, Lanes axis, int64_t rows, vec *restrict sheet,
                                  vec *restrict sums, real *coefficients) {
    const int64_t count = vectors(axis.points);
    for (int64_t i = 0; i < rows; i++, coefficients += axis.size) {
        for (int64_t v = 0; v < count; v++, sheet += 2) {
            const vec *b = axis.values + v * window, *d = axis.slopes + v * window;
            vec *s = sums + axis.first[v], u = sheet[0], u2 = sheet[1];
            sheet[0] = sheet[1] = (vec){0};
            UNROLLED for (int j = 0; j < window; j++) s[j] += u * b[j] + u2 * d[j];
        }
        for (int64_t k = 0; k < axis.size; k++)
            coefficients[k] = sum_of_lanes(sums + k), sums[k] = (vec){0};
    }
}

/* ---- The operator ---- */

/* The symmetric 4 x 4 form that couples [slope 0, slope 1, slope 2, value], by its entries.
 * The cross terms are there if G02 is, and the terms with the value if G33 is. */
enum { G00, G11, G22, G01, G02, G12, G03, G13, G23, G33 };
/* Every form is given as so many arrays, of which some are null. */
#define ENTRIES 13

/* A form that is `wide` is in double precision, whatever ours is. */
typedef double wide_vec __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
#define WIDE (PRECISION == 64 || wide)
#if defined(__clang__) || __GNUC__ >= 9
#define NARROWED(doubles) __builtin_convertvector(*(const wide_vec *)(doubles), vec)
#elif PRECISION == 64
#define NARROWED(doubles) (*(const vec *)(doubles))
#else
#define FOUR(d, i) (d)[i], (d)[i + 1], (d)[i + 2], (d)[i + 3]
#if LANES == 8
#define NARROWED(d) ((vec){FOUR(d, 0), FOUR(d, 4)})
#else
#define NARROWED(d) ((vec){FOUR(d, 0), FOUR(d, 4), FOUR(d, 8), FOUR(d, 12)})
#endif
#endif
#define AT(entry)                                      \
    (WIDE ? NARROWED((const double *)form[entry] + at) \
          : *(const vec *)((const real *)form[entry] + at))
/* A form that is `far` comes from main memory, in more streams than the processor looks ahead in.
 * For one that fits in the caches, asking ahead only costs time. */
#define FAR_BYTES 2500000 /* for each entry */
#define DUE (far && NEW_LINE(at, WIDE ? 8 : 4))
#define FETCH(entry, bytes) __builtin_prefetch((const char *)form[entry] + at * (WIDE ? 8 : 4) + (bytes))
#define AHEAD(entry) (FETCH(entry, 1024), WIDE && LANES > 8 ? FETCH(entry, 1088) : (void)0)

/* The form at one vector of points: from [slope 0, slope 1, slope 2, value] to what tests them. */
INLINE void scalar_law(int flat, int cross, int valued, int wide, int far, const void *const *form,
                       int64_t at, const vec u[4], vec out[4]) {
    if (DUE) {
        AHEAD(G00), AHEAD(G22);
        if (!flat) AHEAD(G11);
        if (cross && !flat) AHEAD(G01), AHEAD(G02), AHEAD(G12);
    }
    vec f0 = AT(G00) * u[0], f1 = {0}, f2 = AT(G22) * u[2], f = {0};
    if (!flat) f1 = AT(G11) * u[1];
    if (cross) f0 += AT(G02) * u[2], f2 += AT(G02) * u[0];
    if (cross && !flat) {
        f0 += AT(G01) * u[1], f2 += AT(G12) * u[1];
        f1 = f1 + AT(G01) * u[0] + AT(G12) * u[2];
    }
    if (valued) f = AT(G33) * u[3];
    if (valued && form[G03]) {
        f0 += AT(G03) * u[3], f2 += AT(G23) * u[3], f += AT(G03) * u[0] + AT(G23) * u[2];
        if (!flat) f1 += AT(G13) * u[3], f += AT(G13) * u[1];
    }
    out[0] = f0, out[1] = f1, out[2] = f2, out[3] = f;
}

INLINE void scalar_plane(int order, int cross, int valued, int wide, int far, const Table *axis,
                         int64_t width, const void *const *entries, int64_t start,
                         const vec *restrict plane, vec *restrict result) {
    const int64_t count = vectors(width), stride = 3 * count;
    /* Local copies: the compiler must assume that storing a vec changes anything else. */
    const void *form[G33 + 1];
    UNROLLED for (int entry = 0; entry <= G33; entry++) form[entry] = entries[entry];
    vec u[4], f[4];
    for (int64_t q = 0; q < axis->points; q++) {
        real b[MAX_ORDER], d[MAX_ORDER];
        UNROLLED for (int j = 0; j < order; j++)
            b[j] = axis->values[q * order + j], d[j] = axis->slopes[q * order + j];
        int64_t at = start + q * width, cell = axis->first[q] * stride;
        for (int64_t v = 0; v < count; v++, at += LANES, cell += 3) {
            plane_to_point(order, b, d, plane + cell, stride, u);
            scalar_law(order == 1, cross, valued, wide, far, form, at, u, f);
            point_to_plane(order, valued, b, d, f, result + cell, stride);
        }
    }
}

/* Elasticity. The form is lambda / mu, then the scaled gradient of each parametric coordinate and,
 * if `valued`, one more vector for the value. The planes of u's entries follow one another.
 * In a body of revolution, the value of entry 0 times entry HOOP of the form is a third strain. */
#define HOOP 7
INLINE void elastic_plane(int order, int valued, int wide, int far, const Table *axis, int64_t width,
                          const void *const *entries, int64_t start, const vec *restrict plane,
                          vec *restrict result) {
    const int64_t count = vectors(width), stride = 3 * count, next = axis->size * stride;
    const int flat = order == 1, D = flat ? 2 : 3, rows = D + valued;
    const void *form[ENTRIES];
    _Pragma("GCC unroll 13") for (int entry = 0; entry <= D * rows; entry++) form[entry] = entries[entry];
    const int ring = flat && valued && (form[HOOP] = entries[HOOP]);
    for (int64_t q = 0; q < axis->points; q++) {
        real b[MAX_ORDER], d[MAX_ORDER];
        UNROLLED for (int j = 0; j < order; j++)
            b[j] = axis->values[q * order + j], d[j] = axis->slopes[q * order + j];
        int64_t at = start + q * width, cell = axis->first[q] * stride;
        for (int64_t v = 0; v < count; v++, at += LANES, cell += 3) {
            vec e[3][3], s[3][3], trace = {0}, hoop = {0};
            if (DUE)
                UNROLLED for (int entry = 0; entry <= D * D; entry++) AHEAD(entry);
            UNROLLED for (int i = 0; i < D; i++) {
                vec u[4];
                plane_to_point(order, b, d, plane + i * next + cell, stride, u);
                UNROLLED for (int j = 0; j < D; j++) {
                    e[i][j] = u[0] * AT(1 + j);
                    UNROLLED for (int a = 1; a < rows; a++) e[i][j] += u[a + flat] * AT(1 + a * D + j);
                }
                trace += e[i][i];
                if (ring && !i) hoop = u[3] * AT(HOOP), trace += hoop;
            }
            trace *= AT(0);
            UNROLLED for (int i = 0; i < D; i++) {
                s[i][i] = 2 * e[i][i] + trace;
                UNROLLED for (int j = 0; j < i; j++) s[i][j] = s[j][i] = e[i][j] + e[j][i];
            }
            UNROLLED for (int i = 0; i < D; i++) {
                vec f[4] = {{0}};
                UNROLLED for (int a = 0; a < rows; a++) {
                    vec sum = s[i][0] * AT(1 + a * D);
                    UNROLLED for (int j = 1; j < D; j++) sum += s[i][j] * AT(1 + a * D + j);
                    f[a ? a + flat : 0] = sum;
                }
                if (ring && !i) f[3] += (2 * hoop + trace) * AT(HOOP);
                point_to_plane(order, valued, b, d, f, result + i * next + cell, stride);
            }
        }
    }
}

/* y = A x on one patch. The entries of u lie `stride` apart: one for a scalar form, else those of
 * elasticity. `scratch` is zero, and holds (4 * order0 + 6) * fields * cells + size2 vectors. */
typedef struct {
    const Table *axis0, *axis1;
    const Lanes *axis2;
    int64_t wide, stride;
    vec *scratch;
    const real *x;
    real *y;
    const void *form[ENTRIES];
} Application;

INLINE void apply(int elastic, const Table *axis0, const Table *axis1, const Lanes *axis2,
                  const void *const *form, int wide, vec *scratch, const real *x, real *y,
                  int64_t stride) {
    const int64_t order = axis0->order, rows = axis1->size, sheet_size = rows * axis2->size;
    const int64_t fields = !elastic ? 1 : axis1->order == 1 ? 2 : 3;
    const int64_t own = rows * vectors(axis2->points), cells = fields * own;
    vec *plane = scratch, *result = plane + 3 * cells, *ring = result + 3 * cells;
    vec *sums = ring + 4 * order * cells, *in[MAX_ORDER], *out[MAX_ORDER];
    const int far = axis0->points * axis1->points * axis2->points * (WIDE ? 8 : 4) > FAR_BYTES;
    int64_t loaded = 0, stored = 0;
    for (int64_t i = 0; i < fields; i++)
        memset(y + i * stride, 0, sizeof(real) * axis0->size * sheet_size);
    for (int64_t q = 0; q <= axis0->points; q++) {
        const int64_t first = q < axis0->points ? axis0->first[q] : loaded;
        for (; stored < first && stored < loaded; stored++)
            for (int64_t i = 0; i < fields; i++)
                WITH_WINDOW(axis2->window,
                            sheet_to_coefficients(ORDER, *axis2, rows,
                                                  ring + (4 * (stored % order) + 2) * cells + 2 * i * own,
                                                  sums, y + i * stride + stored * sheet_size));
        if (q == axis0->points) break;
        if (loaded < first + order) {
            for (; loaded < first + order; loaded++)
                for (int64_t i = 0; i < fields; i++)
                    WITH_WINDOW(axis2->window,
                                coefficients_to_sheet(ORDER, *axis2, rows,
                                                      x + i * stride + loaded * sheet_size,
                                                      ring + 4 * (loaded % order) * cells + 2 * i * own));
            for (int j = 0; j < order; j++)
                in[j] = ring + 4 * ((first + j) % order) * cells, out[j] = in[j] + 2 * cells;
        }
        const real *b = axis0->values + q * order, *d = axis0->slopes + q * order;
        const int64_t start = q * axis1->points * axis2->points;
        WITH_ORDER(order, sheets_to_plane(ORDER, b, d, in, cells, plane));
#define PLANE(law, ...) \
    WITH_ORDER(axis1->order, law(ORDER, __VA_ARGS__, wide, far, axis1, axis2->points, form, start, plane, result))
        if (elastic && form[1 + fields * fields]) PLANE(elastic_plane, 1)
        else if (elastic) PLANE(elastic_plane, 0)
        else if (form[G33]) PLANE(scalar_plane, form[G02] != 0, 1)
        else if (form[G02]) PLANE(scalar_plane, 1, 0)
        else PLANE(scalar_plane, 0, 0)
        WITH_ORDER(order, plane_to_sheets(ORDER, b, d, out, cells, result));
    }
}

/* ---- Entry points ---- */

#define APPLY(elastic) \
    apply(elastic, a->axis0, a->axis1, a->axis2, a->form, a->wide, a->scratch, a->x, a->y, a->stride)

EXPORT(void, apply)(const Application *a) { APPLY(0); }

EXPORT(void, elastic)(const Application *a) { APPLY(1); }
