/* The innermost loops. They are in C because Cython cannot mark a sum as reorderable, nor ask for
 * one copy of a function for each vector width, chosen when the module is loaded. */
#ifndef PENREG_KERNELS_H
#define PENREG_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* All else is plain C99 without arrays of variable length, which MSVC lacks. PENREG_PORTABLE makes gcc and clang take
 * MSVC's way, so that it can be tested. */
#if defined(__GNUC__) && !defined(PENREG_PORTABLE)
#define INLINED static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address)
#define PRAGMA(text) _Pragma(#text)
#define VECTORIZE(clauses) PRAGMA(omp clauses)
#else
#define INLINED static inline
#define PREFETCH(address)
#define VECTORIZE(clauses)
#endif

/* The choice among copies needs glibc's indirect functions, which macOS, Windows and musl do not have. */
#if defined(PRAGMA) && defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define KERNEL static __attribute__((unused, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define KERNEL static inline
#endif

KERNEL void add_constant(ptrdiff_t n, double constant, double *out) {
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) out[i] += constant;
}

KERNEL void add_scaled(ptrdiff_t n, double factor, const double *x, double *out) {
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * x[i];
}

KERNEL void add_difference(ptrdiff_t n, double factor, const double *x, const double *y, double *out) {
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * (x[i] - y[i]);
}

/* A sum takes two halves at once, so that an addition need not wait for the one before it. */

KERNEL double weighted_dot(ptrdiff_t n, const double *w, const double *x, const double *y) {
    ptrdiff_t half = n / 2;
    double first = 0, second = n % 2 ? w[n - 1] * x[n - 1] * y[n - 1] : 0;
    VECTORIZE(simd reduction(+ : first, second))
    for (ptrdiff_t i = 0; i < half; i++) {
        first += w[i] * x[i] * y[i];
        second += w[half + i] * x[half + i] * y[half + i];
    }
    return first + second;
}

KERNEL double total(ptrdiff_t n, const double *x) {
    ptrdiff_t half = n / 2;
    double first = 0, second = n % 2 ? x[n - 1] : 0;
    VECTORIZE(simd reduction(+ : first, second))
    for (ptrdiff_t i = 0; i < half; i++) first += x[i], second += x[half + i];
    return first + second;
}

/* Columns are centred as they are read: that costs nothing, needs no copy, and keeps the digits of a huge mean. */

KERNEL double centred_dot(ptrdiff_t n, const double *x, double centre, const double *y) {
    ptrdiff_t half = n / 2;
    double first = 0, second = n % 2 ? (x[n - 1] - centre) * y[n - 1] : 0;
    VECTORIZE(simd reduction(+ : first, second))
    for (ptrdiff_t i = 0; i < half; i++) {
        first += (x[i] - centre) * y[i];
        second += (x[half + i] - centre) * y[half + i];
    }
    return first + second;
}

KERNEL void centred_dot4(ptrdiff_t n, const double **x, const double *centre, const double *y, double *out) {
    const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
    double m0 = centre[0], m1 = centre[1], m2 = centre[2], m3 = centre[3], s0 = 0, s1 = 0, s2 = 0, s3 = 0;
    VECTORIZE(simd reduction(+ : s0, s1, s2, s3))
    for (ptrdiff_t i = 0; i < n; i++) {
        s0 += (x0[i] - m0) * y[i];
        s1 += (x1[i] - m1) * y[i];
        s2 += (x2[i] - m2) * y[i];
        s3 += (x3[i] - m3) * y[i];
    }
    out[0] = s0, out[1] = s1, out[2] = s2, out[3] = s3;
}

/* Four columns by four vectors: each number that is loaded is used four times. out[4 * vector + column]. */
KERNEL void centred_dot4x4(ptrdiff_t n, const double **x, const double *centre, const double **y, double *out) {
    const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3], *ya = y[0], *yb = y[1], *yc = y[2], *yd = y[3];
    double m0 = centre[0], m1 = centre[1], m2 = centre[2], m3 = centre[3];
    double a0 = 0, a1 = 0, a2 = 0, a3 = 0, b0 = 0, b1 = 0, b2 = 0, b3 = 0;
    double c0 = 0, c1 = 0, c2 = 0, c3 = 0, d0 = 0, d1 = 0, d2 = 0, d3 = 0;
    VECTORIZE(simd reduction(+ : a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, d0, d1, d2, d3))
    for (ptrdiff_t i = 0; i < n; i++) {
        double z0 = x0[i] - m0, z1 = x1[i] - m1, z2 = x2[i] - m2, z3 = x3[i] - m3;
        a0 += z0 * ya[i], a1 += z1 * ya[i], a2 += z2 * ya[i], a3 += z3 * ya[i];
        b0 += z0 * yb[i], b1 += z1 * yb[i], b2 += z2 * yb[i], b3 += z3 * yb[i];
        c0 += z0 * yc[i], c1 += z1 * yc[i], c2 += z2 * yc[i], c3 += z3 * yc[i];
        d0 += z0 * yd[i], d1 += z1 * yd[i], d2 += z2 * yd[i], d3 += z3 * yd[i];
    }
    const double sums[16] = {a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, d0, d1, d2, d3};
    memcpy(out, sums, sizeof sums);
}

/* Four vectors by three, whose sums just fit the sixteen registers of AVX2. out[4 * second + first]. */
#define DOT4X3(name, real)                                                                                  \
    KERNEL void name(ptrdiff_t n, const real **x, const real **y, real *out) {                              \
        const real *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3], *ya = y[0], *yb = y[1], *yc = y[2];      \
        real a0 = 0, a1 = 0, a2 = 0, a3 = 0, b0 = 0, b1 = 0, b2 = 0, b3 = 0, c0 = 0, c1 = 0, c2 = 0, c3 = 0; \
        VECTORIZE(simd reduction(+ : a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3))                       \
        for (ptrdiff_t i = 0; i < n; i++) {                                                                 \
            real a = ya[i], b = yb[i], c = yc[i];                                                           \
            a0 += x0[i] * a, b0 += x0[i] * b, c0 += x0[i] * c;                                              \
            a1 += x1[i] * a, b1 += x1[i] * b, c1 += x1[i] * c;                                              \
            a2 += x2[i] * a, b2 += x2[i] * b, c2 += x2[i] * c;                                              \
            a3 += x3[i] * a, b3 += x3[i] * b, c3 += x3[i] * c;                                              \
        }                                                                                                   \
        const real sums[12] = {a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3};                             \
        memcpy(out, sums, sizeof sums);                                                                     \
    }

DOT4X3(dot4x3, double)
DOT4X3(singles_dot4x3, float)

KERNEL void add_centred4(ptrdiff_t n, const double **x, const double *centre, const double *factor, double *out) {
    const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
    double m0 = centre[0], m1 = centre[1], m2 = centre[2], m3 = centre[3];
    double f0 = factor[0], f1 = factor[1], f2 = factor[2], f3 = factor[3];
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] += f0 * (x0[i] - m0) + f1 * (x1[i] - m1) + f2 * (x2[i] - m2) + f3 * (x3[i] - m3);
}

/* Four columns into four vectors, which need not all differ. factor[4 * vector + column]. */
KERNEL void add_centred4x4(ptrdiff_t n, const double **x, const double *centre, const double *factor, double **out) {
    const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
    double *a = out[0], *b = out[1], *c = out[2], *d = out[3];
    double m0 = centre[0], m1 = centre[1], m2 = centre[2], m3 = centre[3], f[16];
    memcpy(f, factor, sizeof f);
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) {
        double z0 = x0[i] - m0, z1 = x1[i] - m1, z2 = x2[i] - m2, z3 = x3[i] - m3;
        a[i] = a[i] + f[0] * z0 + f[1] * z1 + f[2] * z2 + f[3] * z3;
        b[i] = b[i] + f[4] * z0 + f[5] * z1 + f[6] * z2 + f[7] * z3;
        c[i] = c[i] + f[8] * z0 + f[9] * z1 + f[10] * z2 + f[11] * z3;
        d[i] = d[i] + f[12] * z0 + f[13] * z1 + f[14] * z2 + f[15] * z3;
    }
}

/* A sparse column by eight vectors, whose entries for one row lie side by side in `table`. */
KERNEL void sparse_dot8(ptrdiff_t count, const double *values, const int32_t *rows, const double *table, double *out) {
    double sums[8] = {0};
    for (ptrdiff_t at = 0; at < count; at++) {
        const double value = values[at], *row = table + 8 * (ptrdiff_t)rows[at];
        VECTORIZE(simd)
        for (int k = 0; k < 8; k++) sums[k] += value * row[k];
    }
    memcpy(out, sums, sizeof sums);
}

/* Codes pick lines of `table`, each of `width` lanes: 1 or 4. Up to three blocks of codes share a loop, in which one's
 * additions need not wait for another's. A single block may have `values`, which multiply each row's. */

INLINED void add_line(ptrdiff_t width, double factor, const double *from, double *to) {
    VECTORIZE(simd)
    for (ptrdiff_t k = 0; k < width; k++) to[k] += factor * from[k];
}

INLINED void move_lines(
    int to_table, ptrdiff_t n, ptrdiff_t width, int count, const int32_t **codes, const double *values, double *rows,
    double *table
) {
    const int32_t *first = codes[0], *second = codes[count > 1], *third = codes[count - 1];
    for (ptrdiff_t i = 0; i < n; i++) {
        double *row = rows + width * i, factor = values ? values[i] : 1;
        double *a = table + width * first[i], *b = table + width * second[i], *c = table + width * third[i];
        if (to_table) {
            add_line(width, factor, row, a);
            if (count > 1) add_line(width, 1, row, b);
            if (count > 2) add_line(width, 1, row, c);
        } else {
            VECTORIZE(simd)
            for (ptrdiff_t k = 0; k < width; k++)
                row[k] += count > 2 ? a[k] + b[k] + c[k] : count > 1 ? a[k] + b[k] : factor * a[k];
        }
    }
}

/* Constants let the compiler make a loop for each case. */
#define MOVE_LINES(to_table, width)                                               \
    if (count > 2) move_lines(to_table, n, width, 3, codes, 0, rows, table);      \
    else if (count > 1) move_lines(to_table, n, width, 2, codes, 0, rows, table); \
    else move_lines(to_table, n, width, 1, codes, values, rows, table);

KERNEL void move_lanes(
    int to_table, ptrdiff_t n, ptrdiff_t width, int count, const int32_t **codes, const double *values, double *rows,
    double *table
) {
    if (to_table && width > 1) { MOVE_LINES(1, 4) }
    else if (to_table) { MOVE_LINES(1, 1) }
    else if (width > 1) { MOVE_LINES(0, 4) }
    else { MOVE_LINES(0, 1) }
}

/* Between `depth` vectors that lie `stride` apart, and their lanes side by side. Spare lanes repeat the first. */

KERNEL void set_lanes(ptrdiff_t n, ptrdiff_t depth, const double *a, ptrdiff_t stride, double *rows) {
    if (depth == 1) {
        memcpy(rows, a, n * sizeof *a);
        return;
    }
    const double *b = a + stride, *c = depth > 2 ? b + stride : a, *d = depth > 3 ? c + stride : a;
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++)
        rows[4 * i] = a[i], rows[4 * i + 1] = b[i], rows[4 * i + 2] = c[i], rows[4 * i + 3] = d[i];
}

KERNEL void add_from_lanes(
    ptrdiff_t n, ptrdiff_t depth, const double *rows, const double *shifts, double *out, ptrdiff_t stride
) {
    for (ptrdiff_t k = 0; k < depth; k++, out += stride) {
        double shift = shifts[k];
        if (depth == 1) {
            VECTORIZE(simd)
            for (ptrdiff_t i = 0; i < n; i++) out[i] += rows[i] + shift;
        } else {
            for (ptrdiff_t i = 0; i < n; i++) out[i] += rows[4 * i + k] + shift;
        }
    }
}

KERNEL void raise_to_size(ptrdiff_t n, const double *x, double *out) {
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) out[i] = fabs(x[i]) > out[i] ? fabs(x[i]) : out[i];
}

KERNEL void set_weighted(ptrdiff_t n, const double *x, double centre, double factor, const double *w, double *out) {
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) out[i] = factor * w[i] * (x[i] - centre);
}

/* A Hessian only steers, so it may be kept in single precision, which halves the memory that a sweep reads. */

KERNEL void set_single(ptrdiff_t n, const double *x, double centre, double factor, const double *w, float *out) {
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (float)(factor * w[i] * (x[i] - centre));
}

KERNEL void add_single(ptrdiff_t n, double factor, const float *x, double *out) {
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * x[i];
}

KERNEL double single_dot(ptrdiff_t n, const float *x, const double *y) {
    ptrdiff_t half = n / 2;
    double first = 0, second = n % 2 ? x[n - 1] * y[n - 1] : 0;
    VECTORIZE(simd reduction(+ : first, second))
    for (ptrdiff_t i = 0; i < half; i++) {
        first += x[i] * y[i];
        second += x[half + i] * y[half + i];
    }
    return first + second;
}

KERNEL double singles_dot(ptrdiff_t n, const float *x, const float *y) {
    double sum = 0;
    VECTORIZE(simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < n; i++) sum += (double)x[i] * y[i];
    return sum;
}

/* The weighted sums of x - centre and of its square, down one column or across one row. */

KERNEL void column_sums(ptrdiff_t n, const double *x, double centre, const double *w, double *sum, double *squares) {
    double first = 0, second = 0;
    VECTORIZE(simd reduction(+ : first, second))
    for (ptrdiff_t i = 0; i < n; i++) {
        double deviation = x[i] - centre, weighted = w[i] * deviation;
        first += weighted;
        second += weighted * deviation;
    }
    *sum = first, *squares = second;
}

KERNEL void add_row_sums(ptrdiff_t p, const double *x, const double *centre, double w, double *sum, double *squares) {
    VECTORIZE(simd)
    for (ptrdiff_t j = 0; j < p; j++) {
        double deviation = x[j] - centre[j], weighted = w * deviation;
        sum[j] += weighted;
        squares[j] += weighted * deviation;
    }
}

/* exp and log1p without branches or calls, so that the losses below vectorize. Both are right to two ulps. */

/* exp(x) = 2^k exp(r) with |r| <= log(2)/2, by Taylor's series. x is clamped, so that 0 * exp(x) is never NaN. */
INLINED double clamped_exp(double x) {
    const double rounder = 6755399441055744.0; /* adding 1.5 * 2^52 leaves the nearest integer in the low bits */
    x = x < -700 ? -700 : x;
    x = x > 600 ? 600 : x;
    double shifted = x * 1.4426950408889634 + rounder, k = shifted - rounder, power;
    double r = (x - k * 0.693147180369123816490) - k * 1.90821492927058770002e-10;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);
    return power * (1 + (r + r2 * (low + r4 * (middle + r4 * high))));
}

/* log(1 + x) for 0 <= x <= 1, as 2 atanh(s), after halving 1 + x where that brings it nearer to 1. */
INLINED double unit_log1p(double x) {
    int halved = x > 0.41421356237309503;
    double s = (halved ? x - 1 : x) / (halved ? x + 3 : x + 2), t = s * s, t2 = t * t, t4 = t2 * t2;
    double low = (1.0 / 3 + t * (1.0 / 5)) + t2 * (1.0 / 7 + t * (1.0 / 9));
    double middle = (1.0 / 11 + t * (1.0 / 13)) + t2 * (1.0 / 15 + t * (1.0 / 17));
    return (halved ? 0.6931471805599453 : 0) + 2 * (s + s * t * (low + t4 * (middle + t4 * (1.0 / 19 + t / 21))));
}

/* log(x) for a positive normal number, which is 2^k m with 1 <= m < 2. */
INLINED double normal_log(double x) {
    uint64_t bits, exponent;
    double k, m;
    memcpy(&bits, &x, sizeof bits);
    exponent = bits >> 52 | 0x4330000000000000; /* 2^52 plus the biased exponent */
    bits = (bits & 0x000fffffffffffff) | 0x3ff0000000000000;
    memcpy(&k, &exponent, sizeof k);
    memcpy(&m, &bits, sizeof m);
    return (k - (4503599627370496.0 + 1023)) * 0.6931471805599453 + unit_log1p(m - 1);
}

/* Each loss returns its weighted sum, and leaves each row's weighted derivative in `score`. */

KERNEL double squared_rows(ptrdiff_t n, const double *y, const double *w, const double *eta, double *score) {
    double sum = 0;
    VECTORIZE(simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < n; i++) {
        double residual = eta[i] - y[i];
        score[i] = w[i] * residual;
        sum += w[i] * residual * residual;
    }
    return sum / 2;
}

KERNEL double logistic_rows(ptrdiff_t n, const double *y, const double *w, const double *eta, double *score) {
    double sum = 0;
    /* A loop of its own, since the processor overlaps short chains of dependent steps better than one long one. */
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) score[i] = clamped_exp(-fabs(eta[i]));
    VECTORIZE(simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < n; i++) {
        /* Work with the less likely outcome, whose probability keeps its digits however small it is. */
        double margin = fabs(eta[i]), odds = score[i], unlikely = eta[i] > 0 ? 1 - y[i] : y[i];
        double excess = w[i] * (odds / (1 + odds) - unlikely);
        score[i] = eta[i] > 0 ? -excess : excess;
        sum += w[i] * (unit_log1p(odds) + unlikely * margin);
    }
    return sum;
}

/* exp(x^2) erfc(x) for x >= 0, as Chebyshev's interpolant in t = (x - 3) / (x + 3), over 1 + 2 x. */
INLINED double scaled_erfc(double x) {
    static const double c[] = {
        1.2530080582697296, -0.1356211061245812, -0.04756229435341897, 0.12964515870276264, -0.11927366341681594,
        0.06830802734392144, -0.023770514890662273, 0.002529391816799663, 0.0018886900908332905,
        -0.0007798322772742547, -0.00010515828085467254, 0.00012509937435915822, 4.944031214882928e-06,
        -2.0100627664406107e-05, -7.186149396303622e-07, 3.472520280065519e-06, 3.3649033965298255e-07,
        -6.167709493550964e-07, -1.2038713923616526e-07, 1.0195717375790894e-07, 2.7779061599708634e-08,
        -1.3361953304404018e-08, -3.169592039553522e-09, 9.948820947537195e-10
    };
    double inverse = 1 / ((x + 3) * (1 + 2 * x)), t = (x - 3) * (1 + 2 * x) * inverse, t2 = t * t, t4 = t2 * t2;
#define FOUR(at) ((c[at] + t * c[at + 1]) + t2 * (c[at + 2] + t * c[at + 3]))
    double t8 = t4 * t4, high = FOUR(16) + t4 * FOUR(20);
    return ((FOUR(0) + t4 * FOUR(4)) + t8 * ((FOUR(8) + t4 * FOUR(12)) + t8 * high)) * (x + 3) * inverse;
}

KERNEL double probit_rows(ptrdiff_t n, const double *y, const double *w, const double *eta, double *score) {
    enum { BLOCK = 256 };
    double sum = 0, mills[BLOCK], bell[BLOCK];
    for (; n > 0; n -= BLOCK, y += BLOCK, w += BLOCK, eta += BLOCK, score += BLOCK) {
        ptrdiff_t rows = n < BLOCK ? n : BLOCK;
        /* The less likely outcome has the chance mills * bell. */
        VECTORIZE(simd)
        for (ptrdiff_t i = 0; i < rows; i++)
            mills[i] = scaled_erfc(0.7071067811865476 * (fabs(eta[i]) < 1e150 ? fabs(eta[i]) : 1e150)) / 2;
        VECTORIZE(simd)
        for (ptrdiff_t i = 0; i < rows; i++) bell[i] = clamped_exp(-eta[i] * eta[i] / 2);
        VECTORIZE(simd reduction(+ : sum))
        for (ptrdiff_t i = 0; i < rows; i++) {
            double unlikely = w[i] * (eta[i] > 0 ? 1 - y[i] : y[i]), likely = w[i] - unlikely;
            double chance = mills[i] * bell[i], inverse = 1 / (mills[i] * (1 - chance));
            double odds = chance * mills[i] * inverse;
            double push = 0.3989422804014327 * (unlikely * (1 - chance) - likely * chance) * inverse;
            score[i] = eta[i] > 0 ? push : -push;
            sum += unlikely * eta[i] * eta[i] / 2 - unlikely * normal_log(mills[i]) + likely * unit_log1p(odds);
        }
    }
    return sum;
}

KERNEL double cloglog_rows(ptrdiff_t n, const double *y, const double *w, const double *eta, double *score) {
    double sum = 0;
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) score[i] = clamped_exp(eta[i]);
    VECTORIZE(simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < n; i++) {
        /* A small hazard's chance, 1 - survival, has lost digits, so its ratio to the hazard comes from a series. */
        double h = score[i], survival = h > 700 ? 0 : clamped_exp(-h);
        double tail = 1.0 / 120 - h * (1.0 / 720 - h * (1.0 / 5040 - h * (1.0 / 40320 - h * (1.0 / 362880))));
        double part = h < 0.07 ? 1 - h * (1.0 / 2 - h * (1.0 / 6 - h * (1.0 / 24 - h * tail))) : 1 - survival;
        score[i] = w[i] * ((1 - y[i]) * h - y[i] * survival * (h < 0.07 ? 1 : h) / part);
        sum += w[i] * ((1 - y[i]) * h - y[i] * (normal_log(part) + (h < 0.07 ? eta[i] : 0)));
    }
    return sum;
}

KERNEL double poisson_rows(
    ptrdiff_t n, const double *y, const double *log_y, const double *w, const double *eta, double *score
) {
    double sum = 0;
    VECTORIZE(simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < n; i++) {
        double excess = clamped_exp(eta[i]) - y[i];
        score[i] = w[i] * excess;
        sum += w[i] * (excess + y[i] * (log_y[i] - (eta[i] > 600 ? 600 : eta[i])));
    }
    return sum;
}

/* For the next two, eta is the logarithm of the mean, and `least` holds what makes each row's loss 0 at its best. */

KERNEL double power_rows(
    ptrdiff_t n, double p, const double *y, const double *least, const double *w, const double *eta, double *score
) {
    double sum = 0, of_mean = p == 2 ? 0 : 1 / (2 - p), of_eta = p == 2, of_ratio = 1 / (p - 1);
    VECTORIZE(simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < n; i++) {
        double mean = clamped_exp((2 - p) * eta[i]), ratio = y[i] * clamped_exp((1 - p) * eta[i]);
        score[i] = w[i] * (mean - ratio);
        sum += w[i] * (of_mean * mean + of_eta * eta[i] + of_ratio * ratio - least[i]);
    }
    return sum;
}

KERNEL double negative_binomial_rows(
    ptrdiff_t n, double theta, const double *y, const double *least, const double *w, const double *eta, double *score
) {
    double sum = 0, log_theta = log(theta);
    VECTORIZE(simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < n; i++) {
        double lead = eta[i] - log_theta, odds = clamped_exp(-fabs(lead));
        score[i] = w[i] * (lead > 0 ? theta - y[i] * odds : theta * odds - y[i]) / (1 + odds);
        sum += w[i] * ((theta + y[i]) * unit_log1p(odds) + (lead > 0 ? theta : -y[i]) * lead - least[i]);
    }
    return sum;
}

KERNEL void set_exp(ptrdiff_t n, const double *x, double *out) {
    VECTORIZE(simd)
    for (ptrdiff_t i = 0; i < n; i++) out[i] = clamped_exp(x[i] > 300 ? 300 : x[i]);
}

/* The part of the negative binomial loss's derivative by alpha = 1 / theta that has the means in it. */
KERNEL double dispersion_slope(ptrdiff_t n, double alpha, const double *y, const double *w, const double *mean) {
    double sum = 0;
    VECTORIZE(simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < n; i++) {
        /* With u = x / (1 + x), log(1 + x) - u is u^2 times 1/2 + u/3 + u^2/4 + ..., which a small x needs. */
        double x = alpha * mean[i], shrunk = mean[i] / (1 + x), u = alpha * shrunk, u2 = u * u;
        double series = 1.0 / 2 + u * (1.0 / 3) + u2 * (1.0 / 4 + u * (1.0 / 5) + u2 * (1.0 / 6 + u * (1.0 / 7)));
        double ratio = u < 0.01 ? series : (normal_log(1 + x) - u) / (u < 0.01 ? 1 : u2);
        sum += w[i] * shrunk * (y[i] - shrunk * ratio);
    }
    return sum;
}

/* eta and score have a row for each of the classes, `stride` apart, and so has y, `y_stride` apart. */
KERNEL double softmax_rows(
    ptrdiff_t n, ptrdiff_t classes, ptrdiff_t y_stride, ptrdiff_t stride, const double *y, const double *w,
    const double *eta, double *score
) {
    enum { BLOCK = 256 };
    double sum = 0, top[BLOCK], total[BLOCK];
    for (; n > 0; n -= BLOCK, y += BLOCK, w += BLOCK, eta += BLOCK, score += BLOCK) {
        ptrdiff_t rows = n < BLOCK ? n : BLOCK;
        for (ptrdiff_t i = 0; i < rows; i++) top[i] = eta[i], total[i] = 0;
        for (ptrdiff_t at = stride; at < classes * stride; at += stride) {
            VECTORIZE(simd)
            for (ptrdiff_t i = 0; i < rows; i++) top[i] = eta[at + i] > top[i] ? eta[at + i] : top[i];
        }
        for (ptrdiff_t k = 0, at = 0; k < classes; k++, at += stride) {
            VECTORIZE(simd reduction(+ : sum))
            for (ptrdiff_t i = 0; i < rows; i++) {
                score[at + i] = clamped_exp(eta[at + i] - top[i]);
                total[i] += score[at + i];
                sum += w[i] * y[k * y_stride + i] * (top[i] - eta[at + i]);
            }
        }
        VECTORIZE(simd reduction(+ : sum))
        for (ptrdiff_t i = 0; i < rows; i++) sum += w[i] * normal_log(total[i]), total[i] = 1 / total[i];
        for (ptrdiff_t k = 0, at = 0; k < classes; k++, at += stride) {
            VECTORIZE(simd)
            for (ptrdiff_t i = 0; i < rows; i++) score[at + i] = w[i] * (score[at + i] * total[i] - y[k * y_stride + i]);
        }
    }
    return sum;
}

#endif
