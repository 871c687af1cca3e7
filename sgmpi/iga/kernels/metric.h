/* The NURBS map and its metric, at a grid of quadrature points. */

/* Beside the form's first six entries: the outputs of `metric`. */
enum { X = 6, MEASURE = 9, INVERSE = 10 };

#define PUT(entry, value) (*(vec *)(out[entry] + at) = (value))
#define CLAIM(entry) __builtin_prefetch(out[entry] + at + 128, 1)
#define DOT(a, b) (a[0] * b[0] + a[1] * b[1] + a[2] * b[2])

typedef int64_t mask __attribute__((vector_size(8 * LANES)));

INLINE void metric_plane(int order, const Table *axis, int64_t width, const double *weights1,
                         const vec *weights2, double weight0, double sign, const vec *planes,
                         int64_t cells, double *const *outputs, int64_t start, vec *lowest) {
    const int64_t count = vectors(width), stride = 3 * count;
    const int flat = order == 1, dimension = flat ? 2 : 3;
    const vec orientation = (vec){0} + (sign ? sign : 1);
    const mask magnitude = (mask){0} + (sign ? -1 : INT64_MAX);
    double *out[INVERSE + 1];
    UNROLLED for (int entry = 0; entry <= INVERSE; entry++) out[entry] = outputs[entry];
    vec low = *lowest;
    for (int64_t q = 0; q < axis->points; q++) {
        double b[MAX_ORDER], d[MAX_ORDER];
        UNROLLED for (int j = 0; j < order; j++)
            b[j] = axis->values[q * order + j], d[j] = axis->slopes[q * order + j];
        const double weight01 = weight0 * weights1[q];
        const vec *cell = planes + axis->first[q] * stride;
        for (int64_t v = 0, at = start + q * width; v < count; v++, at += LANES, cell += 3) {
            /* The tangents t are those of the map, times its weight function W. */
            vec w[4], p[4], t[3][3] = {{{0}}}, n[3][3];
            plane_to_point(order, b, d, cell + dimension * 3 * cells, stride, w);
            const vec inverse = 1 / w[3];
            UNROLLED for (int i = 0; i < dimension; i++) {
                plane_to_point(order, b, d, cell + i * 3 * cells, stride, p);
                const vec x = p[3] * inverse;
                PUT(X + i, x);
                UNROLLED for (int k = 0; k < 3; k++) t[k][i] = p[k] - x * w[k];
            }
            /* A plane patch is one unit thick along axis 1, oriented so as to keep det J. */
            if (flat) t[1][0] = t[1][1] = (vec){0}, t[1][2] = -w[3];
            UNROLLED for (int k = 0; k < 3; k++) {
                const vec *r = t[(k + 1) % 3], *s = t[(k + 2) % 3];
                n[k][0] = r[1] * s[2] - r[2] * s[1];
                n[k][1] = r[2] * s[0] - r[0] * s[2];
                n[k][2] = r[0] * s[1] - r[1] * s[0];
            }
            const vec raw = DOT(n[0], t[0]), weight = weight01 * weights2[v];
            const vec oriented = (vec)((mask)(raw * orientation) & magnitude);
            const vec det = oriented * (inverse * inverse * inverse);
            const mask lower = det < low, regular = det > 0;
            low = (vec)(((mask)det & lower) | ((mask)low & ~lower));
            /* Where round-off leaves no determinant, the point has no share in the integrals. */
            const vec scale = (vec)((mask)(weight * inverse / oriented) & regular);
            PUT(MEASURE, (vec)((mask)(weight * det) & regular));
            if (out[INVERSE]) {
                const vec reciprocal = (vec)((mask)(w[3] / raw) & regular);
                UNROLLED for (int k = 0; k < dimension; k++)
                    UNROLLED for (int i = 0; i < dimension; i++)
                        *(vec *)(outputs[INVERSE + k * dimension + i] + at) =
                            reciprocal * n[flat ? 2 * k : k][i];
            }
            if (!out[G00]) continue;
            PUT(G00, scale * DOT(n[0], n[0])), PUT(G22, scale * DOT(n[2], n[2]));
            if (!flat) PUT(G11, scale * DOT(n[1], n[1]));
            if (NEW_LINE(at, 8)) CLAIM(G00), CLAIM(G22), CLAIM(flat ? G00 : G11);
            if (!out[G02]) continue;
            PUT(G02, scale * DOT(n[0], n[2]));
            if (flat) continue;
            PUT(G01, scale * DOT(n[0], n[1])), PUT(G12, scale * DOT(n[1], n[2]));
            if (NEW_LINE(at, 8)) CLAIM(G01), CLAIM(G02), CLAIM(G12);
        }
    }
    *lowest = low;
}

/* Writes w |det J| J^-1 J^-T, the points and w |det J| for one patch's planes from `begin` to `end`,
 * and J^-1 if there is room for it. `lowest` gets the least of sign * det J; with sign 0, of |det J|.
 * `sheets` is the homogeneous net, contracted along axis 2, with shape (size0, d + 1, cells, 2).
 * `scratch` holds 12 * cells vectors. */
typedef struct {
    const Table *axis0, *axis1;
    int64_t width, sign, begin, end;
    vec *sheets, *scratch;
    double *lowest;
    const double *weights[3];
    double *out[INVERSE + 9];
} Metric;

EXPORT(void, metric)(const Metric *m) {
    const Table *axis0 = m->axis0, *axis1 = m->axis1;
    const int64_t order = axis0->order, fields = axis1->order == 1 ? 3 : 4;
    const int64_t cells = fields * axis1->size * vectors(m->width);
    vec low = (vec){0} + 1e300, *in[MAX_ORDER];
    for (int64_t q = m->begin; q < m->end; q++) {
        for (int j = 0; j < order; j++) in[j] = m->sheets + 2 * (axis0->first[q] + j) * cells;
        WITH_ORDER(order, sheets_to_plane(ORDER, axis0->values + q * order,
                                          axis0->slopes + q * order, in, cells, m->scratch));
        WITH_ORDER(axis1->order,
                   metric_plane(ORDER, axis1, m->width, m->weights[1], (const vec *)m->weights[2],
                                m->weights[0][q], m->sign, m->scratch, cells / fields, m->out,
                                (q - m->begin) * axis1->points * m->width, &low));
    }
    *m->lowest = low[0];
    for (int lane = 1; lane < LANES; lane++) *m->lowest = MIN(low[lane], *m->lowest);
}
