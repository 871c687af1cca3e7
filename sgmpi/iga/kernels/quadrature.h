/* Newton's method for a rule whose n points integrate the 2n B-splines of a basis. */

/* The B-splines that end with number `span` at x, by the Cox-de Boor recursion. */
INLINE void splines_at(int order, const double *knots, int64_t span, double x, double *values,
                       double *slopes) {
    values[0] = 1;
    for (int k = 1; k < order; k++) {
        double carried = 0, before = 0;
        for (int j = 0; j < k; j++) {
            const double below = knots[span + 1 - k + j], above = knots[span + 1 + j];
            const double ratio = values[j] / (above - below);
            values[j] = carried + (above - x) * ratio, carried = (x - below) * ratio;
            slopes[j] = k * (before - ratio), before = ratio;
        }
        values[k] = carried, slopes[k] = k * before;
    }
}

/* Writes the step for each weight and point in turn, and returns the largest relative error before
 * it; infinity if there is no step. `columns` has room for 2n * order numbers, and `first` for 2n. */
EXPORT(double, newton)(int64_t order, int64_t n, const double *knots, const double *points,
                       const double *weights, double *columns, int64_t *first, double *step) {
    double error = 0;
    for (int64_t i = 0; i < 2 * n; i++) step[i] = (knots[i + order] - knots[i]) / order;
    for (int64_t q = 0, span = order - 1; q < n; q++) {
        double *values = columns + 2 * q * order, *slopes = values + order;
        while (span < 2 * n - 1 && knots[span + 1] <= points[q]) span++;
        first[2 * q] = first[2 * q + 1] = span + 1 - order;
        if (span < 2 * q + 1 || first[2 * q] > 2 * q) return __builtin_inf();
        splines_at(order, knots, span, points[q], values, slopes);
        for (int j = 0; j < order; j++)
            step[first[2 * q] + j] -= weights[q] * values[j], slopes[j] *= weights[q];
    }
    for (int64_t i = 0; i < 2 * n; i++) {
        const double own = __builtin_fabs(step[i]) * order / (knots[i + order] - knots[i]);
        error = own <= error ? error : own;
    }
    /* The Jacobian is totally positive, so LU needs no pivots, and its columns do not fill in. */
    for (int64_t j = 0; j < 2 * n; j++) {
        double *column = columns + j * order - first[j];
        for (int64_t i = first[j]; i < j; i++) {
            const double *earlier = columns + i * order - first[i], factor = column[i] / earlier[i];
            for (int64_t row = i + 1; row < first[i] + order; row++) column[row] -= factor * earlier[row];
            column[i] = factor;
        }
        step[j] /= column[j];
        for (int64_t row = j + 1; row < first[j] + order; row++) step[row] -= step[j] * column[row];
    }
    for (int64_t j = 2 * n - 1; j >= 0; j--)
        for (int64_t i = first[j]; i < j; i++) step[i] -= step[j] * columns[j * order + i - first[j]];
    return error;
}
