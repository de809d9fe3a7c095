"""Predictions with their standard errors."""

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import NewRows
from penreg.errors import DataWarning, warn
from penreg.families import Binomial, Family
from penreg.fitted.fitted import Fitted
from penreg.inference.prediction import linear_covariances
from penreg.inference.wald import Wald


class Prediction:
    """Predicted means and their uncertainty, which takes the selected model as given.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The means, and their standard errors by the delta method. NaN for a row with a missing value.
    row_labels : Index
        With several classes, there is an entry for each pair of row and class.

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
    >>> fit.get_prediction({"lwt": 120, "smoke": 1}).conf_int().round().tolist()
    [[2573.0, 2902.0]]
    """

    def __init__(self, family: Family, eta: Wald, index: pd.Index, noise: Array | None = None) -> None:
        self._family, self._eta, self._noise = family, eta, noise
        with np.errstate(all="ignore"):
            self._slope = family.mean_slope(eta.estimate)
            self.predicted_mean = family.mean(eta.estimate[None])[0]
            self.se_mean = np.abs(self._slope) * eta.error
        self.row_labels = index

    def conf_int(self, alpha: float = 0.05, *, obs: bool = False) -> np.ndarray:
        """Return each mean's interval at the level 1 - `alpha`: that of the linear predictor, through the link.

        With `obs`, return the prediction interval of a new observation of weight 1, for least squares.
        """
        if obs and self._noise is None:
            raise ValueError("Prediction intervals are offered for least squares. For others, try family=Quantile(q).")
        if obs:
            return self._eta._replace(error=np.sqrt(self.se_mean**2 + self._noise)).interval(alpha).T
        mean, domain = self.predicted_mean, self._family.domain
        with np.errstate(all="ignore"):
            ends = self._eta.interval(alpha)
            lower, upper = self._family.mean(np.where(np.signbit(self._slope), ends[::-1], ends)[:, None])[:, 0]
        # An end beyond the link's range, such as past the pole of 1 / η, leaves that side open.
        least = np.where(mean >= domain.lower, domain.lower, -np.inf)
        most = np.where(mean <= domain.upper, domain.upper, np.inf)
        interval = np.column_stack([np.where(lower <= mean, lower, least), np.where(upper >= mean, upper, most)])
        return np.where((np.isnan(mean) | np.isnan(ends[0]))[:, None], np.nan, interval)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return mean, mean_se, mean_ci_lower and mean_ci_upper. Least squares adds obs_ci_lower and obs_ci_upper."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        frame = pd.DataFrame(values, self.row_labels, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])
        if self._noise is not None:
            frame[["obs_ci_lower", "obs_ci_upper"]] = self.conf_int(alpha, obs=True)
        return frame

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def get_prediction(fit: Fitted, rows: NewRows, eta: Array) -> Prediction:
    """See `Results.get_prediction`."""
    family, index, missing = fit.family, rows.index, rows.missing
    covariances = linear_covariances(rows.X, fit.required_covariance(), len(eta))
    if np.isnan(covariances[~missing]).any():
        warn("Some selected coefficients have no standard error, so these predictions have none.", DataWarning)
    variances, noise = (
        np.einsum("ikk->ik", covariances),
        np.tile(fit.scales, len(index)) if family.is_quadratic else None,
    )
    if family.domain.has_classes:  # each class against the rest is a binomial mean
        (eta, gradients), family = family.log_odds(eta), Binomial()
        variances = np.einsum("cki,ikl,cli->ic", gradients, covariances, gradients)
    if len(eta) > 1:
        index, missing = _by_class(index, fit.labels.classes), missing.repeat(len(eta))
    eta, errors = (np.where(missing, np.nan, part.ravel()) for part in (eta.T, np.sqrt(np.maximum(variances, 0))))
    family.check_means(eta)
    return Prediction(family, Wald(eta, errors, fit.t_df), index, noise)


def _by_class(rows: pd.Index, classes: pd.Index) -> pd.Index:
    each_class = classes[np.tile(np.arange(len(classes)), len(rows))]
    return pd.MultiIndex.from_arrays([rows.to_flat_index().repeat(len(classes)), each_class])
