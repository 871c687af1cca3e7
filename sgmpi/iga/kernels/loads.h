/* The sums of a density against the splines, over a grid of quadrature points. */

/* out[j] += b[j] * in, for rows of `count` vectors. */
INLINE void spread(int order, const double *b, const vec *restrict in, int64_t count,
                   vec *restrict out) {
    double weights[MAX_ORDER];
    UNROLLED for (int j = 0; j < order; j++) weights[j] = b[j];
    for (int64_t v = 0; v < count; v++)
        UNROLLED for (int j = 0; j < order; j++) out[j * count + v] += weights[j] * in[v];
}

INLINE void load_plane(int order, const Table *axis, int64_t width, const double *density,
                          vec *plane) {
    const int64_t count = vectors(width);
    /* An element's points are summed in registers. */
    for (int64_t begin = 0, end = 0; begin < axis->points; begin = end) {
        while (end < axis->points && axis->first[end] == axis->first[begin]) end++;
        vec *out = plane + axis->first[begin] * count;
        for (int64_t v = 0; v < count; v++) {
            vec sums[MAX_ORDER];
            UNROLLED for (int j = 0; j < order; j++) sums[j] = out[j * count + v];
            for (int64_t q = begin; q < end; q++) {
                const vec in = *(const vec *)(density + q * width + v * LANES);
                UNROLLED for (int j = 0; j < order; j++) sums[j] += axis->values[q * order + j] * in;
            }
            UNROLLED for (int j = 0; j < order; j++) out[j * count + v] = sums[j];
        }
    }
}

/* Adds the planes from `begin` to `end` of a density, contracted with the values of axes 0 and 1,
 * to `sheets`. That has size0 + 1 sheets, of which the last is scratch. */
typedef struct {
    const Table *axis0, *axis1;
    int64_t width, begin, end;
    const double *density;
    vec *sheets;
} Summation;

EXPORT(void, sums)(const Summation *s) {
    const Table *axis0 = s->axis0, *axis1 = s->axis1;
    const double *density = s->density;
    const int64_t width = s->width, cells = axis1->size * vectors(width);
    vec *sheets = s->sheets, *plane = sheets + axis0->size * cells;
    for (int64_t q = s->begin; q < s->end; q++, density += axis1->points * width) {
        memset(plane, 0, sizeof(vec) * cells);
        WITH_ORDER(axis1->order, load_plane(ORDER, axis1, width, density, plane));
        WITH_ORDER(axis0->order, spread(ORDER, axis0->values + q * ORDER, plane, cells,
                                        sheets + axis0->first[q] * cells));
    }
}

INLINE void load_row(int window, Lanes axis, const vec *restrict row, vec *restrict sums) {
    for (int64_t v = 0; v < vectors(axis.points); v++)
        UNROLLED for (int j = 0; j < window; j++)
            sums[axis.first[v] + j] += row[v] * axis.values[v * window + j];
}

/* Contracts the rows of such sheets with the values of axis 2. `sums` is zero scratch. */
typedef struct {
    const Lanes *axis;
    int64_t rows;
    const vec *sheets;
    vec *sums;
    double *out;
} Totals;

EXPORT(void, totals)(const Totals *t) {
    const Lanes *axis = t->axis;
    const vec *sheets = t->sheets;
    vec *sums = t->sums;
    double *out = t->out;
    for (int64_t i = 0; i < t->rows; i++, sheets += vectors(axis->points)) {
        WITH_ORDER(axis->window, load_row(ORDER, *axis, sheets, sums));
        for (int64_t k = 0; k < axis->size; k++) *out++ = sum_of_lanes(sums + k), sums[k] = (vec){0};
    }
}
