"""Means and centred products of some columns, which merge without losing digits."""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.columns import CodedMatrix, plain_columns, scaled_columns

_ROUNDING = 1e-13  # of the largest eigenvalue of the correlations


class Scatter(NamedTuple):
    """Of `n` rows of positive weight. `products` is Σ w (x - mean)(x - mean)ᵀ."""

    n: int
    weight: float
    mean: Array
    products: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Scatter":
        """`values` is overwritten. A constant column gets its exact mean, and products of exactly 0."""
        low, high, first, weight = values.min(axis=0), values.max(axis=0), values[0].copy(), float(weights.sum())
        with np.errstate(over="ignore", invalid="ignore"):
            values -= first
            shift = weights @ values / weight
            values -= shift
            values *= np.sqrt(weights)[:, None]
            return cls(len(values), weight, first + shift, values.T @ values, low, high)

    @classmethod
    def of_coded(cls, X: CodedMatrix, weights: Array) -> "Scatter":
        """The range of a coded column is left open, since only that of the response and offset is asked for."""
        (n, p), weight = X.shape, float(weights.sum())
        mean, sd = plain_columns(X).moments(weights / weight)
        products = scaled_columns(X, mean, np.ones(p), mean, sd).gram(np.arange(p), weights) * np.outer(sd > 0, sd > 0)
        low, high = np.full(p, -np.inf), np.full(p, np.inf)
        low[X.dense_js], high[X.dense_js] = X.dense.min(axis=0), X.dense.max(axis=0)
        return cls(n, weight, mean, products, low, high)

    def merge(self, other: "Scatter") -> "Scatter":
        """Chan, Golub and LeVeque's update."""
        weight, gap = self.weight + other.weight, other.mean - self.mean
        with np.errstate(over="ignore", invalid="ignore"):
            products = self.products + other.products + np.outer(gap, gap) * (self.weight * other.weight / weight)
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Scatter(self.n + other.n, weight, self.mean + gap * (other.weight / weight), products, low, high)

    @property
    def sd(self) -> Array:
        sd = np.sqrt(self.products.diagonal() / self.weight)
        return np.where(sd <= 4e-16 * np.abs(self.mean), 0, sd)  # such a column varies by rounding alone

    def rows(self) -> Array:
        """Two equally weighted rows for each column, which have these means and products."""
        sd = self.sd
        inverse = np.divide(1, sd, out=np.zeros(len(sd)), where=sd > 0)
        squares, axes = np.linalg.eigh(self.products / self.weight * inverse * inverse[:, None])
        squares[squares < _ROUNDING * squares[-1]] = 0
        steps = np.sqrt(len(sd) * squares)[:, None] * axes.T * sd
        return np.asfortranarray(self.mean + np.vstack([steps, -steps]))

    def three_points(self, column: int) -> tuple[Array, Array]:
        """A column's least value, mean and greatest value, with the weights that give them its variance."""
        low, mean, high = self.low[column], self.mean[column], self.high[column]
        if not low < mean < high:
            return np.array([mean]), np.array([self.weight])
        ends = self.products[column, column] / (high - low) / np.array([mean - low, high - mean])
        return np.array([low, mean, high]), np.array([ends[0], max(self.weight - ends.sum(), 0), ends[1]])
