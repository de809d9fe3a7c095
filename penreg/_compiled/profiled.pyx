"""The negative binomial loss at the best θ for each η. Below, alpha = 1 / θ, and at 0 the loss is Poisson's."""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, isfinite, log1p

from penreg._compiled.kernels cimport dispersion_slope, negative_binomial_rows, poisson_rows, set_exp, vector
from penreg._compiled.losses cimport Loss, Piece

cdef enum:
    MOST_STEPS = 200
    STIRLING_FROM = 12  # where the series below have all their digits

cdef double MOST_ALPHA = 1e8


cdef inline double remainder(double r) noexcept nogil:
    """What Stirling's formula lacks of log Γ(z), for r = 1 / z."""
    cdef double s = r * r
    return r * (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680 - s / 1188))))


cdef inline double remainder_fall(double r) noexcept nogil:
    """Minus its derivative by z, times z²."""
    cdef double s = r * r
    return 1.0 / 12 - s * (1.0 / 120 - s * (1.0 / 252 - s * (1.0 / 240 - s / 132)))


cdef double saturated_excess(double y, double alpha) noexcept nogil:
    """Minus the log likelihood where the mean is y, beyond Poisson's."""
    cdef double theta, raised, out
    cdef int k
    if alpha * STIRLING_FROM <= 1:
        return log1p(y * alpha) / 2 - remainder(alpha / (1 + y * alpha)) + remainder(alpha)
    theta, raised = 1 / alpha, 1 / alpha + STIRLING_FROM
    out = saturated_excess(y, 1 / raised) + (theta + y) * (log1p(y / theta) - log1p(y / raised))
    out -= STIRLING_FROM * log1p(y / raised) + y * log1p(STIRLING_FROM / theta)
    for k in range(STIRLING_FROM):
        out += log1p(y / (theta + k))
    return out


def saturated_excesses(const double[::1] y, double alpha):
    cdef double[::1] out = np.empty(y.shape[0])
    cdef Py_ssize_t at
    for at in range(y.shape[0]):
        out[at] = saturated_excess(y[at], alpha)
    return out.base


cdef double gamma_slope(double y, double alpha) noexcept nogil:
    """The derivative by alpha of log(Γ(y + θ) / Γ(θ) / θ^y). For a whole y it is Σ j / (1 + j alpha), over j < y."""
    cdef double x = y * alpha, u = 1 / (1 + x), curved, theta, raised, digammas
    cdef int k
    if alpha * STIRLING_FROM <= 1:
        curved = (x - log1p(x)) / (x * x) if x > 1e-3 else 0.5 - x * (1.0 / 3 - x * (0.25 - x * (0.2 - x / 6)))
        return y * y * curved - y * u / 2 + u * u * remainder_fall(alpha * u) - remainder_fall(alpha)
    theta, raised = 1 / alpha, 1 / alpha + STIRLING_FROM
    u = 1 / (raised + y)
    digammas = log1p(y / raised) + y * u / raised / 2
    digammas += remainder_fall(1 / raised) / (raised * raised) - remainder_fall(u) * u * u
    for k in range(STIRLING_FROM):
        digammas += y / ((theta + k) * (theta + k + y))
    return theta * (y - theta * digammas)


cdef class ProfiledNegativeBinomial(Loss):
    """Minus the mean log likelihood, given Poisson's saturated `constant`.

    eta is the logarithm of the mean, and `alpha` the last one found.
    Whatever has Γ in it is computed once for each distinct response.
    """

    cdef readonly double alpha
    cdef double bend, small_alpha
    cdef const double[::1] values, value_share, log_y
    cdef const Py_ssize_t[::1] value_of
    cdef double[::1] least, value_least

    def __init__(self, y, share, distinct, constant):
        super().__init__(y, share, constant)
        self.splits_rows, (self.values, self.value_of) = False, distinct
        self.value_share, self.log_y = np.bincount(self.value_of, share), np.log(np.where(y > 0, y, 1.0))
        self.small_alpha = 1e-2 / (1 + share @ y)  # it adds a hundredth to a typical variance
        self.least, self.value_least = np.empty(len(y)), np.empty(len(self.values))

    cdef double slope(self, double alpha, vector means) noexcept nogil:
        cdef double slope = dispersion_slope(self.y.shape[0], alpha, &self.y[0], &self.share[0], means)
        cdef Py_ssize_t at
        for at in range(self.values.shape[0]):
            slope -= self.value_share[at] * gamma_slope(self.values[at], alpha)
        return slope

    cdef void settle(self, vector means) noexcept nogil:
        """The secant method within a bracket, from the last alpha.

        The last secant's slope `bend` gives the first step. It was of other means, so only a new one ends the search.
        """
        cdef double alpha = self.alpha, low = -1, high = INFINITY, slope = self.slope(alpha, means)
        cdef double span = INFINITY, new, last, shortest
        cdef int step
        for step in range(MOST_STEPS):
            if not isfinite(slope) or slope == 0 or (alpha == 0 and slope > 0) or (alpha >= MOST_ALPHA and slope < 0):
                break
            low, high = (alpha, high) if slope < 0 else (low, alpha)
            new = alpha - slope / self.bend if self.bend > 0 else (max(2 * alpha, 0.1) if slope < 0 else alpha / 2)
            shortest = 1e-6 * (alpha + self.small_alpha)  # a shorter secant is rounding
            if fabs(new - alpha) * span <= 10 * shortest * shortest or (low >= 0 and high - low <= 2 * shortest):
                alpha = min(max(new, low, 0), high)
                break
            new = alpha - copysign(max(fabs(new - alpha), shortest), slope)
            if not low < new < high or (step > 8 and step % 2):
                new = 10 * max(alpha, 0.01) if high == INFINITY else (low * high) ** 0.5 if low > 0 else high / 10
            new = max(min(new, max(100 * alpha, 1), MOST_ALPHA), 0)
            last, slope = slope, self.slope(new, means)
            self.bend, span, alpha = (slope - last) / (new - alpha), fabs(new - alpha), new
        self.alpha = alpha

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        cdef Py_ssize_t n = self.y.shape[0], at
        cdef double theta, y, excess = 0
        set_exp(n, eta, score)
        self.settle(score)
        if self.alpha == 0:
            return poisson_rows(n, &self.y[0], &self.log_y[0], &self.share[0], eta, score)
        theta = 1 / self.alpha
        for at in range(self.values.shape[0]):
            y = self.values[at]
            self.value_least[at] = theta * log1p(y / theta) + y * log1p(theta / y) if y > 0 else 0
            excess += self.value_share[at] * saturated_excess(y, self.alpha)
        for at in range(n):
            self.least[at] = self.value_least[self.value_of[at]]
        return excess + negative_binomial_rows(n, theta, &self.y[0], &self.least[0], &self.share[0], eta, score)
