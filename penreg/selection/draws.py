"""A pilot fit as a stand-in for the truth: new responses from it, and a fit's expected error under it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.families import Binomial, Family
from penreg.selection.pilots import PilotFits
from penreg.solvers.problem import Problem

_ERRORS_TRIED = 10


@dataclass(frozen=True, eq=False)
class Truth(ABC):
    """`eta` is shaped (outputs, rows), and includes the offset. `judge` is the family that measures errors."""

    eta: Array
    judge: Family

    @abstractmethod
    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        """A new response for each of `rows`."""

    @abstractmethod
    def outcomes(self, rng: np.random.Generator) -> list[tuple[Array, Array | float]]:
        """Responses and their chances, over which an error averages to its expectation, up to a constant."""


@dataclass(frozen=True, eq=False)
class _Distribution(Truth):
    family: Family
    precision: Array  # each row's weight over the dispersion

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        return self.family.draw(self.eta[:, rows], self.precision[rows], rng)

    def outcomes(self, rng: np.random.Generator) -> list[tuple[Array, Array | float]]:
        mean = self.family.mean(self.eta)
        if self.family.domain.is_binary:
            return [(np.ones(mean.size), mean[0]), (np.zeros(mean.size), 1 - mean[0])]
        return [(mean[0] if len(mean) == 1 else mean.T, 1.0)]  # the fit's part of a deviance is linear in y


@dataclass(frozen=True, eq=False)
class _Residuals(Truth):
    """For a loss with no distribution behind it, the pilot's own errors, in order."""

    errors: Array

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        return self.eta[0, rows] + rng.choice(self.errors, len(rows))

    def outcomes(self, rng: np.random.Generator) -> list[tuple[Array, Array | float]]:
        levels = (np.arange(_ERRORS_TRIED)[:, None] + rng.random(self.eta.shape[1])) / _ERRORS_TRIED
        tried = self.errors.take((levels * len(self.errors)).astype(np.intp), mode="clip")
        return [(self.eta[0] + errors, 1 / _ERRORS_TRIED) for errors in tried]


def pilot_truth(problem: Problem) -> Truth:
    """The pilot fit of the problem's sample. For a classifier that gives no probabilities, ridge logistic."""
    family, sample = problem.family, problem.sample
    counted = sample.weights > 0
    if family.is_smooth:
        eta = problem.pilots.eta()
        family = family.fitted(sample.y, sample.weights, eta)
        is_one_trial = family.classifies and np.isin(sample.y[counted], (0, 1)).all()
        precision = np.ones(len(counted)) if is_one_trial else sample.own_weights / problem.pilots.dispersion()
        return _Distribution(eta, family, family, precision)
    if family.classifies:
        logistic = PilotFits(problem.spec.but(family=Binomial()), sample).model("ridge")
        return _Distribution(logistic.eta, family, Binomial(), np.ones(len(counted)))
    eta = problem.pilots.eta()
    errors = np.sort((sample.y - eta[0])[sample.observations])
    # The pilot passes through a row for each of its coefficients, and those zeros are no errors.
    return _Residuals(eta, family, errors[np.abs(errors) >= 1e-9 * np.abs(errors).mean()])
