"""What `bootstrap()` returns."""

import numpy as np
import pandas as pd

from penreg.arguments import read_seed, read_workers
from penreg.arrays import Array
from penreg.errors import ConvergenceWarning, check_count, warn
from penreg.fitted import Trained
from penreg.inference.bootstrap import Replicates, replicate
from penreg.inference.estimable import not_estimated
from penreg.inference.wald import Wald, tail
from penreg.lazy import lazy
from penreg.reports import count
from penreg.results.inference import Inference


class Bootstrap(Inference):
    """The fit, repeated with its weights, tuning and selection on resampled rows.

    The percentile intervals describe the penalized estimate, and so share its shrinkage.

    Attributes
    ----------
    params : Series or DataFrame
        The fit's own coefficients.
    bse, tvalues : Series or DataFrame
        The standard deviation over the draws, and `params` over that.
    pvalues : Series or DataFrame
        Twice the share of the draws that are 0 or on the rarer side of it: the level at which the interval reaches 0.
    selection_frequency : Series or DataFrame
        The share of the draws in which each coefficient is not 0.
    lams : ndarray
        The λ of each of `draws`.

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
    >>> fit.bootstrap(draws=20).draws.shape
    (20, 6)
    """

    _title = "Bootstrap Results"
    _leading = "that are selected less often"

    def __init__(self, fit: Trained, replicates: Replicates) -> None:
        self._draws, self.lams, self._troubles = replicates
        draws = self._draws
        self._counts = counts = np.isfinite(draws).sum(axis=0)
        deviations = draws - _ratio(np.nansum(draws, axis=0), counts)
        errors = np.sqrt(_ratio(np.nansum(deviations**2, axis=0), np.maximum(counts - 1, 0)))
        above, below = (draws > 0).sum(axis=0), (draws < 0).sum(axis=0)
        p_values = np.minimum(2 * (counts - np.maximum(above, below) + 1) / (counts + 1), 1)
        held = not_estimated(fit.model)
        held &= ~(np.abs(draws - fit.coefficients) > 1e-12 * np.abs(fit.coefficients)).any(axis=0)
        errors[held] = p_values[held] = np.nan
        super().__init__(fit, Wald(fit.coefficients, errors, None), p_values)
        self._frequency = _ratio(above + below, counts)
        self._importance = np.nan_to_num(
            self._frequency + 1e-9 * np.arctan(np.abs(np.nan_to_num(self._wald.statistic)))
        )
        if fit.facts.penalty is not None:
            self._column_frequency = _ratio((np.abs(draws) > 0).any(axis=1).sum(axis=0), counts.max(axis=0))
        self.selection_frequency = fit.labels.coefficients(self._frequency)

    @lazy
    def draws(self) -> pd.DataFrame:
        """The coefficients, with a row for each draw that gave a fit."""
        labels = self._fit.labels
        return pd.DataFrame(labels.flat(self._draws), columns=labels.flat_names).rename_axis("draw")

    def _interval(self, alpha: float) -> Array:
        chances = [chance := tail(alpha), 1 - chance]
        ends = np.quantile(self._draws, chances, axis=0)
        if (gaps := np.isnan(ends[0]) & (self._counts > 1)).any():
            ends[:, gaps] = np.nanquantile(self._draws[:, gaps], chances, axis=0)
        return ends

    def _evidence(self) -> dict[str, Array]:
        return {"selected": self._frequency}

    def _facts(self) -> list[tuple[str, str]]:
        unit = "rows" if self._fit.sample.cluster is None else "clusters"
        return [("Draws", count(len(self.lams))), ("Resampled", unit)]

    def _notes(self) -> list[str]:
        caveat = ["Percentile intervals of the penalized estimate, which share its shrinkage."]
        return [*self._troubles, *(caveat if self._fit.facts.penalty else ["The intervals are percentiles."])]


def bootstrap(fit: Trained, draws: int, seed: int | None, n_jobs: int | None, progress: bool | None) -> Bootstrap:
    """See `Results.bootstrap`."""
    draws, spec = check_count("draws", draws, 2), fit.tuned.spec
    workers = read_workers(
        spec.workers.n_jobs if n_jobs is None else n_jobs, spec.workers.progress if progress is None else progress
    )
    replicates = replicate(fit.tuned, draws, spec.seed if seed is None else read_seed(seed), workers)
    if replicates.troubles:
        warn(" ".join(replicates.troubles), ConvergenceWarning)
    return Bootstrap(fit, replicates)


def _ratio(top: Array, bottom: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return top / bottom
