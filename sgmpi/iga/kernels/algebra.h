/* The steps of an iteration beside the operator: changes of basis, banded solves, and indexing. */

/* ---- Products of small matrices ---- */

INLINE void product_block(int rows, int count, int64_t inner, int64_t width, const real *a,
                          const real *b, int64_t second, real *c) {
    vec sums[4][2] = {{{0}}};
    for (int64_t k = 0; k < inner; k++, b += width)
        UNROLLED for (int i = 0; i < rows; i++)
            UNROLLED for (int v = 0; v < count; v++)
                sums[i][v] += a[i * inner + k] * *(const vec *)(b + v * second);
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int v = 0; v < count; v++) *(vec *)(c + i * width + v * second) = sums[i][v];
}

/* c = a b, where b has at least LANES columns. The last blocks overlap those before them. */
INLINE void product(int64_t rows, int64_t inner, int64_t width, const real *a, const real *b, real *c) {
    const int64_t step = rows < 4 ? 1 : 4, last = width - LANES;
    for (int64_t next = 0; next < rows; next += step)
        for (int64_t j = 0; j < width; j += 2 * LANES) {
            const int64_t i = next + step > rows ? rows - step : next, first = j < last ? j : last;
            const int64_t second = (j + LANES < last ? j + LANES : last) - first;
#define BLOCK(r, n) product_block(r, n, inner, width, a + i * inner, b + first, second, c + i * width + first)
            if (step == 1) BLOCK(1, 2);
            else if (second) BLOCK(4, 2);
            else BLOCK(4, 1);
        }
}

INLINE void multiply(int64_t size, const real *a, const real *b, real *c) {
    int64_t i = 0;
    for (; i + LANES <= size; i += LANES) *(vec *)(c + i) = *(const vec *)(a + i) * *(const vec *)(b + i);
    for (; i < size; i++) c[i] = a[i] * b[i];
}

/* Square matrices of at most SMALL rows, and scales for the entries. All but `right` may be null. */
typedef struct {
    int64_t rows, width;
    const real *left, *right, *before, *after;
} Change;
#define SMALL 72

/* y = after * (left (before * x) right) for each layer, a few at a time so that they stay in cache. */
INLINE void change(const Change *c, int64_t layers, const real *x, real *y) {
    const int64_t rows = c->rows, width = c->width, size = rows * width, step = (1024 + size - 1) / size;
    real scaled[SMALL * SMALL], between[SMALL * SMALL];
    for (int64_t first = 0; first < layers; first += step) {
        const int64_t count = first + step < layers ? step : layers - first, at = first * size;
        if (c->before) multiply(count * size, x + at, c->before + at, scaled);
        product(count * rows, width, width, c->before ? scaled : x + at, c->right, c->left ? between : y + at);
        for (int64_t n = 0; c->left && n < count; n++)
            product(rows, rows, width, c->left, between + n * size, y + at + n * size);
        if (c->after) multiply(count * size, y + at, c->after + at, y + at);
    }
}

/* ---- The banded solve ---- */

/* Row i of `count` systems, less the rows `step` apart that come before it. `factor` is its row of
 * L, and an earlier row's entry lies `step * row + s * count` from there. */
#define ELIMINATE(type, known, step, entry)                                                       \
    {                                                                                             \
        type sum = *(type *)(x + c);                                                              \
        UNROLLED for (int s = (known); s > 0; s--)                                                \
            sum -= *(const type *)(factor + (entry) + s * count + c) *                            \
                   *(type *)(x + (step) * s * count + c);                                         \
        *(type *)(x + c) = sum * *(const type *)(factor + c);                                     \
    }

INLINE void eliminate(int known, int step, int64_t row, const real *factor, int64_t count, real *x) {
    int64_t c = 0;
    for (; c + LANES <= count; c += LANES) ELIMINATE(vec, known, step, step < 0 ? -s * row : 0)
    for (; c < count; c++) ELIMINATE(real, known, step, step < 0 ? -s * row : 0)
}

/* x[i][c] = (L L^T)^-1 x[i][c] for each c, with factor[i][s][c] = L[i + s][i], and the reciprocal
 * on the diagonal. */
INLINE void substitute(int width, const real *factor, int64_t size, int64_t count, real *x) {
    const int64_t row = width * count;
    for (int64_t i = 0; i < size; i++)
        if (i < width - 1) eliminate(i, -1, row, factor + i * row, count, x + i * count);
        else eliminate(width - 1, -1, row, factor + i * row, count, x + i * count);
    for (int64_t i = size - 1; i >= 0; i--)
        if (size - i < width) eliminate(size - 1 - i, 1, row, factor + i * row, count, x + i * count);
        else eliminate(width - 1, 1, row, factor + i * row, count, x + i * count);
}

/* ---- Entry points ---- */

#if PRECISION == 64
/* From factor[i][s][c] = A[i + s][i] to what `substitute` reads. Zero unless all are definite. */
EXPORT(int, factorize)(int64_t width, double *factor, int64_t groups, int64_t size, int64_t count) {
    int definite = 1;
    for (int64_t i = 0; i < groups * size; i++, factor += width * count) {
        const int64_t reach = size - i % size < width ? size - i % size : width;
        for (int64_t c = 0; c < count; c++) {
            definite &= factor[c] > 0;
            factor[c] = 1 / __builtin_sqrt(factor[c]);
        }
        for (int64_t s = 1; s < reach; s++) multiply(count, factor, factor + s * count, factor + s * count);
        for (int64_t s = 1; s < reach; s++)
            for (int64_t t = s; t < reach; t++) {
                const double *a = factor + s * count, *b = factor + t * count;
                double *later = factor + (s * width + t - s) * count;
                int64_t c = 0;
                for (; c + LANES <= count; c += LANES)
                    *(vec *)(later + c) -= *(const vec *)(a + c) * *(const vec *)(b + c);
                for (; c < count; c++) later[c] -= a[c] * b[c];
            }
    }
    return definite;
}
#endif

EXPORT(void, change)(const Change *c, int64_t layers, const real *x, real *y) {
    FLUSHING(change(c, layers, x, y));
}

EXPORT(void, substitute)(int64_t width, const real *factor, int64_t groups, int64_t size,
                         int64_t count, real *x) {
    FLUSHING(for (int64_t g = 0; g < groups; g++, x += size * count, factor += size * width * count)
                 WITH_ORDER(width, substitute(ORDER, factor, size, count, x)));
}

/* Of a vector that lies in two arrays: `size` entries in the first, and then the rest. */
#define INDEXED int64_t count, const int64_t *places, int64_t size, real *own, real *rest, real *values
#define ENTRY(i) (places[i] < size ? own + places[i] : rest + (places[i] - size))[0]

EXPORT(void, gather)(INDEXED) {
    for (int64_t i = 0; i < count; i++) values[i] = ENTRY(i);
}

EXPORT(void, scatter)(INDEXED) {
    for (int64_t i = 0; i < count; i++)
        if (places[i] != size) ENTRY(i) += values[i]; /* that one is thrown away */
}
