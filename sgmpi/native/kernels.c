/* The loops that NumPy and BLAS cannot run near the machine's speed: the matrix-free operator, the
 * metric of the NURBS map, moments, and a narrow banded solve. binding.py loads them with ctypes.
 *
 * The first three walk a grid of quadrature points, plane by plane along axis 0 so that a plane's
 * partial sums stay in cache, with four points of axis 2 in each vector. In 2D, axis 1 is one
 * point wide. Rows are not padded: a row's last vector may reach into the next row, so arrays of
 * point values end with LANES spare entries. */

#include <stdint.h>
#include <string.h>

#define LANES 4
#define MAX_ORDER 13
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* A basis along axis 0 or 1: at point q, `order` functions from first[q] on. */
typedef struct {
    int64_t points, size, order;
    const int64_t *first;
    const double *values, *slopes;
} Table;

/* A basis along axis 2: in vector v, `window` functions from first[v] on, zero in spare lanes. */
typedef struct {
    int64_t points, size, window;
    const int64_t *first;
    const vec *values, *slopes;
} Lanes;

/* A constant order lets the compiler unroll the sums and keep the basis in registers. */
#define WITH_ORDER(order, call)                             \
    switch (order) {                                        \
    case 1: { const int ORDER = 1; call; break; }           \
    case 2: { const int ORDER = 2; call; break; }           \
    case 3: { const int ORDER = 3; call; break; }           \
    case 4: { const int ORDER = 4; call; break; }           \
    case 5: { const int ORDER = 5; call; break; }           \
    default: { const int ORDER = (int)(order); call; }      \
    }

INLINE int64_t vectors(int64_t points) { return (points + LANES - 1) / LANES; }

/* A spline on the way to the grid is held as cells: one per function of axis 1 and vector of
 * axis 2. In a layer (one function of axis 0), a cell is [value, slope 2]. In a plane (one point
 * of axis 0), it is [value, slope 0, slope 2]. */

INLINE void layers_to_plane(int order, const double *values, const double *slopes,
                            vec *const *ring, int64_t cells, vec *restrict plane) {
    double b[MAX_ORDER], d[MAX_ORDER];
    vec *layers[MAX_ORDER];
    UNROLLED for (int j = 0; j < order; j++) b[j] = values[j], d[j] = slopes[j], layers[j] = ring[j];
    for (int64_t c = 0; c < cells; c++) {
        vec u = {0}, u0 = {0}, u2 = {0};
        UNROLLED for (int j = 0; j < order; j++) {
            vec value = layers[j][2 * c];
            u += b[j] * value, u0 += d[j] * value, u2 += b[j] * layers[j][2 * c + 1];
        }
        plane[3 * c] = u, plane[3 * c + 1] = u0, plane[3 * c + 2] = u2;
    }
}

/* The transpose of layers_to_plane. It leaves the plane zero, ready for the next point. */
INLINE void plane_to_layers(int order, const double *values, const double *slopes,
                            vec *const *ring, int64_t cells, vec *restrict plane) {
    double b[MAX_ORDER], d[MAX_ORDER];
    vec *layers[MAX_ORDER];
    UNROLLED for (int j = 0; j < order; j++) b[j] = values[j], d[j] = slopes[j], layers[j] = ring[j];
    for (int64_t c = 0; c < cells; c++) {
        vec u = plane[3 * c], u0 = plane[3 * c + 1], u2 = plane[3 * c + 2];
        plane[3 * c] = plane[3 * c + 1] = plane[3 * c + 2] = (vec){0};
        UNROLLED for (int j = 0; j < order; j++) {
            layers[j][2 * c] = layers[j][2 * c] + b[j] * u + d[j] * u0;
            layers[j][2 * c + 1] += b[j] * u2;
        }
    }
}

/* out = [slope 0, slope 1, slope 2, value] at one vector of points. */
INLINE void plane_to_point(int order, const double *b, const double *d, const vec *cell,
                           int64_t stride, vec out[4]) {
    vec u0 = {0}, u1 = {0}, u2 = {0}, u = {0};
    UNROLLED for (int j = 0; j < order; j++, cell += stride)
        u += b[j] * cell[0], u1 += d[j] * cell[0], u0 += b[j] * cell[1], u2 += b[j] * cell[2];
    out[0] = u0, out[1] = u1, out[2] = u2, out[3] = u;
}

INLINE void coefficients_to_layer(int window, Lanes axis, int64_t rows, const double *coefficients,
                                  vec *restrict layer) {
    const int64_t count = vectors(axis.points);
    for (int64_t i = 0; i < rows; i++, coefficients += axis.size)
        for (int64_t v = 0; v < count; v++, layer += 2) {
            const double *c = coefficients + axis.first[v];
            const vec *b = axis.values + v * window, *d = axis.slopes + v * window;
            vec u = {0}, u2 = {0};
            UNROLLED for (int j = 0; j < window; j++) u += c[j] * b[j], u2 += c[j] * d[j];
            layer[0] = u, layer[1] = u2;
        }
}

/* The transpose of coefficients_to_layer. It leaves the layer zero. `sums` is zero scratch. */
INLINE void layer_to_coefficients(int window, Lanes axis, int64_t rows, vec *restrict layer,
                                  vec *restrict sums, double *coefficients) {
    const int64_t count = vectors(axis.points);
    for (int64_t i = 0; i < rows; i++, coefficients += axis.size) {
        for (int64_t v = 0; v < count; v++, layer += 2) {
            const vec *b = axis.values + v * window, *d = axis.slopes + v * window;
            vec *s = sums + axis.first[v], u = layer[0], u2 = layer[1];
            layer[0] = layer[1] = (vec){0};
            UNROLLED for (int j = 0; j < window; j++) s[j] += u * b[j] + u2 * d[j];
        }
        for (int64_t k = 0; k < axis.size; k++) {
            coefficients[k] = (sums[k][0] + sums[k][2]) + (sums[k][1] + sums[k][3]);
            sums[k] = (vec){0};
        }
    }
}

/* ---- The operator ---- */

/* The symmetric 4 x 4 form that couples [slope 0, slope 1, slope 2, value], by its entries.
 * The cross terms are there if G02 is, and the terms with the value if G33 is. */
enum { G00, G11, G22, G01, G02, G12, G03, G13, G23, G33 };

#define AT(entry) (*(const vec *)(form[entry] + at))

INLINE void apply_plane(int order, int cross, int valued, const Table *axis, int64_t width,
                        const double *const *entries, int64_t start, const vec *restrict plane,
                        vec *restrict result) {
    const int64_t count = vectors(width), stride = 3 * count;
    const int flat = order == 1;
    /* Local copies: the compiler must assume that storing a vec changes anything else. */
    const double *form[G33 + 1];
    _Pragma("GCC unroll 10") for (int entry = 0; entry <= G33; entry++) form[entry] = entries[entry];
    for (int64_t q = 0; q < axis->points; q++) {
        double b[MAX_ORDER], d[MAX_ORDER];
        UNROLLED for (int j = 0; j < order; j++)
            b[j] = axis->values[q * order + j], d[j] = axis->slopes[q * order + j];
        int64_t at = start + q * width, cell = axis->first[q] * stride;
        for (int64_t v = 0; v < count; v++, at += LANES, cell += 3) {
            vec u[4], f1 = {0}, f = {0};
            plane_to_point(order, b, d, plane + cell, stride, u);
            vec f0 = AT(G00) * u[0], f2 = AT(G22) * u[2];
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
            vec *out = result + cell;
            UNROLLED for (int j = 0; j < order; j++, out += stride) {
                out[0] = valued ? out[0] + d[j] * f1 + b[j] * f : out[0] + d[j] * f1;
                out[1] += b[j] * f0, out[2] += b[j] * f2;
            }
        }
    }
}

/* y = A x. `scratch` is zero, and holds (4 * order0 + 6) * cells + size2 vectors. */
INLINE void apply(const Table *axis0, const Table *axis1, const Lanes *axis2,
                  const double *const *form, const double *x, double *y, vec *scratch) {
    const int64_t order = axis0->order, rows = axis1->size, layer_size = rows * axis2->size;
    const int64_t cells = rows * vectors(axis2->points);
    vec *plane = scratch, *result = plane + 3 * cells, *ring = result + 3 * cells;
    vec *sums = ring + 4 * order * cells, *in[MAX_ORDER], *out[MAX_ORDER];
    int64_t loaded = 0, stored = 0;
    memset(y, 0, sizeof(double) * axis0->size * layer_size);
    for (int64_t q = 0; q <= axis0->points; q++) {
        const int64_t first = q < axis0->points ? axis0->first[q] : loaded;
        for (; stored < first && stored < loaded; stored++)
            WITH_ORDER(axis2->window,
                       layer_to_coefficients(ORDER, *axis2, rows,
                                             ring + (4 * (stored % order) + 2) * cells, sums,
                                             y + stored * layer_size));
        if (q == axis0->points) break;
        if (loaded < first + order) {
            for (; loaded < first + order; loaded++)
                WITH_ORDER(axis2->window,
                           coefficients_to_layer(ORDER, *axis2, rows, x + loaded * layer_size,
                                                 ring + 4 * (loaded % order) * cells));
            for (int j = 0; j < order; j++)
                in[j] = ring + 4 * ((first + j) % order) * cells, out[j] = in[j] + 2 * cells;
        }
        const double *b = axis0->values + q * order, *d = axis0->slopes + q * order;
        const int64_t start = q * axis1->points * axis2->points;
        WITH_ORDER(order, layers_to_plane(ORDER, b, d, in, cells, plane));
#define PLANE(cross, valued) \
    WITH_ORDER(axis1->order, \
               apply_plane(ORDER, cross, valued, axis1, axis2->points, form, start, plane, result))
        if (form[G33]) PLANE(form[G02] != 0, 1)
        else if (form[G02]) PLANE(1, 0)
        else PLANE(0, 0)
        WITH_ORDER(order, plane_to_layers(ORDER, b, d, out, cells, result));
    }
}

/* ---- The metric ---- */

/* Beside the form's first six entries: the outputs of `metric`. */
enum { X = 6, MEASURE = 9, INVERSE = 10 };

#define PUT(entry, value) (*(vec *)(out[entry] + at) = (value))
#define DOT(a, b) (a[0] * b[0] + a[1] * b[1] + a[2] * b[2])

typedef int64_t mask __attribute__((vector_size(8 * LANES)));

INLINE void metric_plane(int order, const Table *axis, int64_t width, const double *weights1,
                         const vec *weights2, double weight0, double sign, const vec *planes,
                         int64_t cells, double *const *out, int64_t start, vec *lowest) {
    const int64_t count = vectors(width), stride = 3 * count;
    const int flat = order == 1, dimension = flat ? 2 : 3;
    vec low = *lowest;
    for (int64_t q = 0; q < axis->points; q++) {
        const double *b = axis->values + q * order, *d = axis->slopes + q * order;
        for (int64_t v = 0; v < count; v++) {
            const int64_t at = start + q * width + v * LANES;
            const vec *cell = planes + axis->first[q] * stride + 3 * v;
            vec w[4], p[4], t[3][3] = {{{0}}}, n[3][3];
            plane_to_point(order, b, d, cell + dimension * 3 * cells, stride, w);
            const vec inverse = 1 / w[3];
            UNROLLED for (int i = 0; i < dimension; i++) {
                plane_to_point(order, b, d, cell + i * 3 * cells, stride, p);
                const vec x = p[3] * inverse;
                PUT(X + i, x);
                UNROLLED for (int k = 0; k < 3; k++) t[k][i] = (p[k] - x * w[k]) * inverse;
            }
            /* A plane patch is one unit thick along axis 1, oriented so as to keep det J. */
            if (flat) t[1][0] = t[1][1] = (vec){0}, t[1][2] -= 1;
            UNROLLED for (int k = 0; k < 3; k++) {
                const vec *r = t[(k + 1) % 3], *s = t[(k + 2) % 3];
                n[k][0] = r[1] * s[2] - r[2] * s[1];
                n[k][1] = r[2] * s[0] - r[0] * s[2];
                n[k][2] = r[0] * s[1] - r[1] * s[0];
            }
            const vec raw = DOT(n[0], t[0]), weight = weight0 * weights1[q] * weights2[v];
            const vec det = (vec)((mask)(raw * (sign ? sign : 1)) & (sign ? -1 : INT64_MAX));
            const mask lower = det < low, regular = det > 0;
            low = (vec)(((mask)det & lower) | ((mask)low & ~lower));
            /* Where round-off leaves no determinant, the point has no share in the integrals. */
            const vec scale = (vec)((mask)(weight / det) & regular);
            PUT(MEASURE, (vec)((mask)(weight * det) & regular));
            if (out[INVERSE]) {
                const vec reciprocal = (vec)((mask)(1 / raw) & regular);
                UNROLLED for (int k = 0; k < dimension; k++)
                    UNROLLED for (int i = 0; i < dimension; i++)
                        PUT(INVERSE + k * dimension + i, reciprocal * n[flat ? 2 * k : k][i]);
            }
            if (!out[G00]) continue;
            PUT(G00, scale * DOT(n[0], n[0])), PUT(G22, scale * DOT(n[2], n[2]));
            if (!flat) PUT(G11, scale * DOT(n[1], n[1]));
            if (out[G02]) PUT(G02, scale * DOT(n[0], n[2]));
            if (out[G01]) PUT(G01, scale * DOT(n[0], n[1])), PUT(G12, scale * DOT(n[1], n[2]));
        }
    }
    *lowest = low;
}

/* Writes w |det J| J^-1 J^-T, the points and w |det J| for the planes from `begin` to `end`,
 * and J^-1 if there is room for it. Returns the least of sign * det J; with sign 0, of |det J|.
 * `layers` is the homogeneous net, contracted along axis 2,
 * with shape (size0, d + 1, cells, 2). `scratch` holds 12 * cells vectors. */
INLINE double metric(const Table *axis0, const Table *axis1, int64_t width, vec *layers,
                     const double *const *weights, double sign, int64_t begin, int64_t end,
                     double *const *out, vec *scratch) {
    const int64_t order = axis0->order, fields = axis1->order == 1 ? 3 : 4;
    const int64_t cells = fields * axis1->size * vectors(width);
    vec low = {1e300, 1e300, 1e300, 1e300}, *in[MAX_ORDER];
    for (int64_t q = begin; q < end; q++) {
        for (int j = 0; j < order; j++) in[j] = layers + 2 * (axis0->first[q] + j) * cells;
        WITH_ORDER(order, layers_to_plane(ORDER, axis0->values + q * order,
                                          axis0->slopes + q * order, in, cells, scratch));
        WITH_ORDER(axis1->order,
                   metric_plane(ORDER, axis1, width, weights[1], (const vec *)weights[2],
                                weights[0][q], sign, scratch, cells / fields, out,
                                (q - begin) * axis1->points * width, &low));
    }
    for (int lane = 1; lane < LANES; lane++) low[0] = low[lane] < low[0] ? low[lane] : low[0];
    return low[0];
}

/* ---- Moments ---- */

/* out[j] += b[j] * in, for rows of `count` vectors. */
INLINE void spread(int order, const double *b, const vec *restrict in, int64_t count,
                   vec *restrict out) {
    double weights[MAX_ORDER];
    UNROLLED for (int j = 0; j < order; j++) weights[j] = b[j];
    for (int64_t v = 0; v < count; v++)
        UNROLLED for (int j = 0; j < order; j++) out[j * count + v] += weights[j] * in[v];
}

INLINE void moments_plane(int order, const Table *axis, int64_t width, const double *density,
                          vec *plane) {
    const int64_t count = vectors(width);
    for (int64_t q = 0; q < axis->points; q++)
        spread(order, axis->values + q * order, (const vec *)(density + q * width), count,
               plane + axis->first[q] * count);
}

/* Adds the planes from `begin` to `end` of a density, contracted with the values of axes 0 and 1,
 * to `layers`. That has size0 + 1 layers, of which the last is scratch. */
INLINE void moments(const Table *axis0, const Table *axis1, int64_t width, const double *density,
                    int64_t begin, int64_t end, vec *layers) {
    const int64_t cells = axis1->size * vectors(width);
    vec *plane = layers + axis0->size * cells;
    for (int64_t q = begin; q < end; q++, density += axis1->points * width) {
        memset(plane, 0, sizeof(vec) * cells);
        WITH_ORDER(axis1->order, moments_plane(ORDER, axis1, width, density, plane));
        WITH_ORDER(axis0->order, spread(ORDER, axis0->values + q * ORDER, plane, cells,
                                        layers + axis0->first[q] * cells));
    }
}

/* ---- The banded solve ---- */

/* x = (L L^T)^-1 x, with factor[i][s] = L[i + s][i] and the reciprocal on the diagonal. x has
 * width - 1 zeros on either side, and `factor` as many zero rows in front. The newest entry comes
 * last in each sum, as the next one has to wait for it. */
INLINE void substitute(int width, const double *factor, int64_t size, double *x) {
    double last = 0;
    for (int64_t i = 0; i < size; i++) {
        double sum = x[i];
        UNROLLED for (int s = width - 1; s > 1; s--) sum -= factor[(i - s) * width + s] * x[i - s];
        x[i] = last = (sum - factor[(i - 1) * width + 1] * last) * factor[i * width];
    }
    last = 0;
    for (int64_t i = size - 1; i >= 0; i--) {
        double sum = x[i];
        UNROLLED for (int s = width - 1; s > 1; s--) sum -= factor[i * width + s] * x[i + s];
        x[i] = last = (sum - factor[i * width + 1] * last) * factor[i * width];
    }
}

/* ---- Entry points ---- */

/* Each exists for the baseline of the architecture and, on x86-64, for AVX2 with FMA as well. */
#define EXPORT(suffix, target)                                                                    \
    target void apply_##suffix(const Table *axis0, const Table *axis1, const Lanes *axis2,        \
                               const double *const *form, vec *scratch, const double *x,          \
                               double *y, int64_t stride) {                                       \
        apply(axis0, axis1, axis2, form, x, y, scratch);                                          \
    }                                                                                             \
    target double metric_##suffix(const Table *axis0, const Table *axis1, int64_t width,          \
                                  vec *layers, const double *const *weights, double sign,         \
                                  int64_t begin, int64_t end, double *const *out, vec *scratch) { \
        return metric(axis0, axis1, width, layers, weights, sign, begin, end, out, scratch);      \
    }                                                                                             \
    target void moments_##suffix(const Table *axis0, const Table *axis1, int64_t width,           \
                                 const double *density, int64_t begin, int64_t end,               \
                                 vec *layers) {                                                   \
        moments(axis0, axis1, width, density, begin, end, layers);                                \
    }                                                                                             \
    target void substitute_##suffix(int64_t width, const double *factor, int64_t size,            \
                                    double *x) {                                                  \
        WITH_ORDER(width, substitute(ORDER, factor, size, x));                                    \
    }

EXPORT(baseline, )

#ifdef __x86_64__
EXPORT(avx2, __attribute__((target("avx2,fma"))))
int has_avx2(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#else
int has_avx2(void) { return 0; }
#endif
