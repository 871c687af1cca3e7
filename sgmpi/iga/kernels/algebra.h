/* The steps of an iteration beside the operator: matrix products, banded solves, and indexing. */

/* ---- Products of small matrices ---- */

/* c = a b or c += a b, for counts[0] x counts[1] matrices of `rows` x `width` entries. The strides
 * lead to the next matrix along either count, and to the next row. */
typedef struct {
    int64_t add, rows, inner, width, counts[2];
    const real *a, *b;
    real *c;
    int64_t a_strides[3], b_strides[3], c_strides[3];
} Product;

/* From entry 8 - n on, this has n zeros and then ones. */
static const real ZEROS_THEN_ONES[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};

/* The products for a width of at least `lanes`, in blocks of up to four rows and two vectors that
 * stay in registers. The last blocks overlap earlier ones, whose entries must not be added twice. */
#define DEFINE_PRODUCTS(name, lanes)                                                               \
    typedef real name##_vec __attribute__((vector_size(lanes * sizeof(real)), aligned(4), may_alias)); \
    INLINE void name##_block(int rows, int count, const Product *p, const real *a, const real *b,  \
                             real *c, int64_t new_row, int64_t new_column) {                       \
        const int64_t row = new_row + rows > p->rows ? p->rows - rows : new_row, last = p->width - lanes; \
        const int64_t columns[2] = {MIN(new_column, last), MIN(new_column + lanes, last)};         \
        name##_vec sums[4][2] = {{{0}}};                                                           \
        for (int64_t k = 0; k < p->inner; k++, b += p->b_strides[2])                               \
            UNROLLED for (int i = 0; i < rows; i++)                                                \
                UNROLLED for (int v = 0; v < count; v++)                                           \
                    sums[i][v] += a[(row + i) * p->a_strides[2] + k] * *(const name##_vec *)(b + columns[v]); \
        UNROLLED for (int i = 0; i < rows; i++)                                                    \
            UNROLLED for (int v = 0; v < count; v++) {                                             \
                name##_vec *out = (name##_vec *)(c + (row + i) * p->c_strides[2] + columns[v]);    \
                const real *is_new = ZEROS_THEN_ONES + 8 - (new_column + v * lanes - columns[v]);  \
                if (!p->add) *out = sums[i][v];                                                    \
                else if (row + i >= new_row) *out += sums[i][v] * *(const name##_vec *)is_new;     \
            }                                                                                      \
    }                                                                                              \
    INLINE void name(const Product *p, const real *a, const real *b, real *c) {                    \
        for (int64_t i = 0; i < p->rows; i += p->rows < 4 ? 1 : 4)                                 \
            for (int64_t j = 0; j < p->width; j += 2 * lanes) {                                    \
                const int two = j + lanes < p->width;                                              \
                if (p->rows < 4 && two) name##_block(1, 2, p, a, b, c, i, j);                      \
                else if (p->rows < 4) name##_block(1, 1, p, a, b, c, i, j);                        \
                else if (two) name##_block(4, 2, p, a, b, c, i, j);                                \
                else name##_block(4, 1, p, a, b, c, i, j);                                         \
            }                                                                                      \
    }

DEFINE_PRODUCTS(wide_product, LANES)
DEFINE_PRODUCTS(product_of_4, 4)
DEFINE_PRODUCTS(product_of_2, 2)
DEFINE_PRODUCTS(product_of_1, 1)

INLINE void multiply(int64_t size, const real *a, const real *b, real *c) {
    int64_t i = 0;
    for (; i + LANES <= size; i += LANES) *(vec *)(c + i) = *(const vec *)(a + i) * *(const vec *)(b + i);
    for (; i < size; i++) c[i] = a[i] * b[i];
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
        const int64_t reach = MIN(size - i % size, width);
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

/* Makes `count` calls. A row of the table is a kernel's address, and then its arguments. */
EXPORT(void, run)(int64_t count, int64_t width, const int64_t *table) {
    FLUSHING(for (; count--; table += width) ((void (*)(const void *))table[0])(table + 1));
}

EXPORT(void, product)(const Product *given) {
    const Product p = *given; /* which the compiler then knows that no store changes */
    for (int64_t m = 0; m < p.counts[0]; m++)
        for (int64_t n = 0; n < p.counts[1]; n++) {
            const real *a = p.a + m * p.a_strides[0] + n * p.a_strides[1];
            const real *b = p.b + m * p.b_strides[0] + n * p.b_strides[1];
            real *c = p.c + m * p.c_strides[0] + n * p.c_strides[1];
            if (p.width >= LANES) wide_product(&p, a, b, c);
            else if (p.width >= 4) product_of_4(&p, a, b, c);
            else if (p.width >= 2) product_of_2(&p, a, b, c);
            else product_of_1(&p, a, b, c);
        }
}

typedef struct {
    int64_t groups, size, width, count;
    const real *factor;
    real *x;
} Substitution;

EXPORT(void, substitute)(const Substitution *s) {
    for (int64_t g = 0; g < s->groups; g++)
        WITH_ORDER(s->width, substitute(ORDER, s->factor + g * s->size * s->width * s->count, s->size,
                                        s->count, s->x + g * s->size * s->count));
}

/* values[i] belongs to vector[indices[i]], or to nothing if that index is negative. */
typedef struct {
    int64_t count;
    const int64_t *indices;
    real *vector, *values;
} Indexing;

EXPORT(void, gather)(const Indexing *given) {
    const Indexing a = *given;
    for (int64_t i = 0; i < a.count; i++) a.values[i] = a.indices[i] < 0 ? 0 : a.vector[a.indices[i]];
}

EXPORT(void, scatter)(const Indexing *given) {
    const Indexing a = *given;
    for (int64_t i = 0; i < a.count; i++)
        if (a.indices[i] >= 0) a.vector[a.indices[i]] += a.values[i];
}

typedef struct {
    int64_t count;
    const real *a, *b;
    real *c;
} Multiplication;

EXPORT(void, multiply)(const Multiplication *m) { multiply(m->count, m->a, m->b, m->c); }
