"""Cox's proportional hazards."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import xlogy

from penreg._compiled.losses import ArrayLoss
from penreg.arrays import Array
from penreg.errors import DataWarning, match_option, warn
from penreg.families.base import Family
from penreg.families.domain import Domain
from penreg.families.parts import LARGEST_LOG_RISK, Baseline, Curvature, Remark, ResidualView, Total
from penreg.families.risk_sets import RiskSets
from penreg.sample import Sample

_CACHED_VALUES = 1 << 16


@lru_cache(maxsize=4)
def _risk_sets(y: bytes, weights: bytes, efron: bool) -> RiskSets:
    """Sorted once for the many calls of one fit."""
    return RiskSets(np.frombuffer(y).reshape(len(weights) // 8, -1), np.frombuffer(weights), efron)


class PartialLikelihood(Curvature):
    """The loss at one η, and its derivatives. The curvature is diag(expected events) less each event's mean squared."""

    is_coupled = True

    def __init__(self, sets: RiskSets, eta: Array) -> None:
        self.sets, self.risks = sets, sets.risks(eta)
        self.totals = self.risks.at_risk(np.ones((len(eta), 1)))
        self.hazard = sets.event_weights[:, None] / self.totals
        self.expected = np.maximum(self.risks.exposure(self.hazard)[:, 0], 0)
        super().__init__(self.expected[None])

    @property
    def loss(self) -> float:
        return float(self.sets.event_weights @ np.log(self.totals[:, 0]) - self.sets.observed @ self.risks.centred)

    @property
    def scores(self) -> Array:
        return (self.expected - self.sets.observed)[None]

    def means(self, Z: Array) -> Array:
        """The mean of Z over the rows that each event sees, weighted by their risk."""
        return self.risks.at_risk(Z) / self.totals

    def coupled_rows(self, width: int) -> Iterable[slice]:
        return [slice(None)]

    def coupling(self, Z: Array, outputs: Array, rows: slice, known: int, precision: Any) -> Array:
        factors = np.sqrt(self.sets.event_weights)[:, None] / self.totals
        roots, step = np.empty((len(factors), Z.shape[1]), precision), max(_CACHED_VALUES // len(Z), 8)
        for columns in (slice(start, start + step) for start in range(0, Z.shape[1], step)):
            np.multiply(factors, self.risks.at_risk(Z[:, columns]), out=roots[:, columns])
        return roots[:, known:].T @ roots

    def own_coupling(self, block: Callable[[slice], Array], width: int) -> Array:
        parts = (block(slice(start, start + 256)) for start in range(0, max(width, 1), 256))
        return np.concatenate([self.sets.event_weights @ self.means(part) ** 2 for part in parts])


@dataclass(frozen=True)
class Cox(Family):
    """Survival times: minus the log partial likelihood. There is no intercept, and the "mean" is the risk exp(η).

    Parameters
    ----------
    ties : {"efron", "breslow"}, default "efron"
        How events at the same time are treated. Efron's rule is R's default, and Breslow's is glmnet's.

    Examples
    --------
    >>> import penreg
    >>> veterans = penreg.datasets.load("veteran")
    >>> fit = penreg.glm("Surv(time, status) ~ karno", veterans, penreg.Cox("breslow"), "none")
    >>> fit.params["karno"].round(4).item()
    -0.0332
    """

    ties: str = "efron"
    name = "cox"
    title = "Cox Regression"
    domain = Domain("survival")
    is_rowwise = False
    is_coupled = True
    has_intercept = False
    residual_view = ResidualView("Log relative hazard", "Martingale residual", is_logarithmic=True)
    ratio_name = "hazard ratio"
    runaway_cause = "the likelihood is monotone, as when a level has no events"

    def __post_init__(self) -> None:
        object.__setattr__(self, "ties", match_option("ties", self.ties, ("efron", "breslow")))

    @property
    def label(self) -> str:
        return f"cox ({self.ties.title()} ties)"

    def _sets(self, y: Array, weights: Array) -> RiskSets:
        return _risk_sets(y.tobytes(), weights.tobytes(), self.ties == "efron")

    def losses(self, y: Array, eta: Array) -> Array:
        raise NotImplementedError("A partial likelihood is not a sum over rows.")

    def derivatives(self, y: Array, eta: Array) -> Array:
        return self.scores(y, np.ones(len(y)), eta)

    def total_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        sets = self._sets(y, weights)
        with np.errstate(all="ignore"):
            return np.reshape([PartialLikelihood(sets, one).loss for one in eta.reshape(-1, len(y))], eta.shape[:-2])

    def scores(self, y: Array, weights: Array, eta: Array) -> Array:
        return self.curvature(y, weights, eta).scores

    def curvature(self, y: Array, weights: Array, eta: Array) -> PartialLikelihood:
        return PartialLikelihood(self._sets(y, weights), eta[0])

    def curvature_bound(self, y: Array, weights: Array, eta: Array) -> float:
        return 1.0

    def curvature_response(self, y: Array, weights: Array, eta: Array, Z: Array, outputs: Array) -> Array:
        """The curvature along a column is a sum of variances among the rows at risk, so this has third moments."""
        at = self.curvature(y, weights, eta)
        means, squares = at.means(Z), at.means(Z * Z)
        by_row = Z * (at.expected[:, None] * Z - 2 * at.risks.exposure(at.hazard * means))
        return by_row.T @ Z + (at.sets.event_weights[:, None] * (2 * means * means - squares)).T @ means

    def held_out_weight(self, y: Array, weights: Array) -> float:
        return float(weights @ y[:, 2])

    def least_loss(self, y: Array, weights: Array) -> float:
        sets = self._sets(y, weights)
        tied_weight = np.bincount(sets.moment, sets.event_weights)[sets.moment]
        return float(sets.event_weights @ np.log(tied_weight * (1 - sets.fraction)))

    def compiled(self, y: Array, weights: Array) -> Any:
        sets, total = self._sets(y, weights), weights.sum()

        def evaluate(eta: Array) -> tuple[float, Array]:
            likelihood = PartialLikelihood(sets, eta)
            return likelihood.loss / total, likelihood.scores / total

        return ArrayLoss(evaluate, len(y))

    def can_run_away(self, y: Array) -> bool:
        return True

    def score_lost(self, y: Array, weights: Array, eta: Array, move: Array) -> Array:
        """A bound: a row pulls by its share of each risk set, which falls as far as it moves below their mean."""
        at = self.curvature(y, weights, eta)
        return at.means(move.T).max(initial=-np.inf) - move[0, at.expected > 0]

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        return np.zeros(1)

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, LARGEST_LOG_RISK))

    mean_slope = mean

    def check_means(self, eta: Array) -> None:
        if (np.isfinite(eta) & (np.abs(eta) > LARGEST_LOG_RISK)).any():
            warn(
                "Some risks are too large or too small for a number to hold, so their ratios are wrong. If a column is "
                "far from 0, as a calendar year is, use predict(which='risk'), which centres it. Or which='linear'.",
                DataWarning,
            )

    def remarks(self, total: Total, cov_type: str) -> list[Remark]:
        if cov_type != "nonrobust" or not total(lambda y, weights, eta: np.count_nonzero(weights % 1)):
            return []
        return [Remark("The errors take the weights as counts. For other weights use cov_type='HC0', as R does.")]

    def residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        """Martingale residuals: each row's events less those expected of it."""
        return np.divide(-self.scores(y, weights, eta), weights, out=np.full(eta.shape, np.nan), where=weights > 0)

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        at = self.curvature(y, weights, eta)
        return np.divide(-at.scores, np.sqrt(at.expected), out=np.zeros(eta.shape), where=at.expected > 0)

    def deviance_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        martingale, status = self.residuals(y, weights, eta), y[:, 2]
        squared = -2 * weights * (martingale + xlogy(status, np.maximum(status - martingale, 0)))
        return np.sign(martingale) * np.sqrt(np.maximum(squared, 0))

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return -float(self.total_loss(y, weights, eta))

    def events(self, sample: Sample) -> int:
        return int(sample.copies @ sample.y[:, 2])

    def row_scores(self, y: Array, weights: Array, eta: Array, Z: Array, outputs: Array) -> Array:
        """Minus the weighted score residuals, which measure Z from the mean of each risk set."""
        at = self.curvature(y, weights, eta)
        sets, means = at.sets, at.means(Z)
        out = at.scores.T * Z - at.risks.exposure(at.hazard * means)
        tied_means = np.zeros((len(sets.times), Z.shape[1]))
        np.add.at(tied_means, sets.moment, means / np.bincount(sets.moment)[sets.moment, None])
        out[sets.rows] += weights[sets.rows, None] * tied_means[sets.moment]
        return out

    def baseline(self, sample: Sample, slopes: Array, fitted_eta: Callable[[], Array]) -> Baseline:
        """Breslow's estimate, with Efron's correction for ties if the fit has it, as R's `survfit`."""
        at = self.curvature(sample.y, sample.weights, eta := fitted_eta())
        sets = at.sets
        shift = np.zeros(len(sets.times))
        shift[sets.moment] = (at.risks.centred - eta[0])[sets.rows]
        log_steps = np.log(np.bincount(sets.moment, at.hazard[:, 0])) + shift
        return Baseline(sets.moment_strata, sets.times, log_steps, float(slopes[0] @ sample.moments.mean))
