"""Tests and intervals for linear combinations of the coefficients."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from penreg.errors import DataWarning, check_number, warn
from penreg.families import Binomial, Family
from penreg.fitted.notes import listing
from penreg.inference.hypotheses import read_hypotheses
from penreg.sample import Array

if TYPE_CHECKING:
    from penreg.inference.sandwich import Covariance
    from penreg.results.results import Results

_ROUNDING = 1e-13  # an eigenvalue of a correlation matrix below this share of the largest is 0


def t_test(fit: "Results", r_matrix: Any, use_t: bool | None) -> Any:
    """See `Results.t_test`."""
    from statsmodels.stats.contrast import ContrastResults

    effect, values, covariance = _contrasts(fit, r_matrix)
    sd = covariance.errors()
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = (effect - values) / sd
    if len(sd) == 1:  # statsmodels' shapes
        sd, statistic = sd[None], statistic[None]
    if fit.use_t if use_t is None else use_t:
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=fit.df_resid)
    return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=fit.df_resid, distribution="norm")


def wald_test(fit: "Results", r_matrix: Any, use_f: bool | None, scalar: bool) -> Any:
    """See `Results.wald_test`."""
    from statsmodels.stats.contrast import ContrastResults

    effect, values, covariance = _contrasts(fit, r_matrix)
    statistic, rank = _wald_statistic(effect - values, covariance)
    chi2 = statistic if scalar else np.array([[statistic]])
    if fit.use_t if use_f is None else use_f:
        return ContrastResults(F=chi2 / rank, df_denom=fit.df_resid, df_num=rank)
    return ContrastResults(chi2=chi2, df_denom=rank, statistic=chi2, distribution="chi2", distargs=(rank,))


def _wald_statistic(gaps: Array, covariance: "Covariance") -> tuple[float, int]:
    """The statistic, and how many of the hypotheses are independent. Correlations keep units out of that count."""
    sd = covariance.errors()
    if not (sd > 0).all():
        raise ValueError("A hypothesis has a standard error of 0, so it cannot be tested. Does the fit leave no noise?")
    sizes, directions = np.linalg.eigh(covariance.matrix() / sd / sd[:, None])
    kept, along = sizes > _ROUNDING * sizes[-1], directions.T @ (gaps / sd)
    if np.linalg.norm(along[~kept]) > 1e-6 * max(1.0, float(np.linalg.norm(along))):
        raise ValueError(
            f"The covariance of these {len(sd)} hypotheses has rank {kept.sum()}: they contradict each other, or there "
            "are too few rows or clusters to test them jointly. Test fewer."
        )
    return float((along[kept] ** 2 / sizes[kept]).sum()), int(kept.sum())


def _covariance(fit: "Results") -> "Covariance":
    if fit._covariance is None:
        raise ValueError("This fit has no standard errors. bootstrap() gives intervals, and predict() predictions.")
    return fit._covariance


def _contrasts(fit: "Results", r_matrix: Any) -> tuple[Array, Array, "Covariance"]:
    """Each hypothesis's estimate and its value under the null, and the estimates' covariance."""
    labels = fit._labels
    names = [name if labels.outputs == 1 else f"{name[0]}:{name[1]}" for name in labels.flat_names]
    involved, weights, values = read_hypotheses(r_matrix, names)
    coordinates = labels.flat(np.arange(fit._coefficients.size).reshape(fit._coefficients.shape))[involved]
    estimates, lacks_error = fit._coefficients.ravel()[coordinates], np.isnan(fit._errors.ravel()[coordinates])
    if len(left_out := involved[lacks_error & (estimates == 0)]):
        raise ValueError(f"The hypothesis involves {listing([names[j] for j in left_out])}, {_why_zero(fit)}")
    covariance = _covariance(fit)
    if lacks_error.any():
        raise ValueError(f"There is no standard error for {listing([names[j] for j in involved[lacks_error]])}.")
    rows = covariance.coordinates.searchsorted(coordinates)
    left, right = weights @ covariance.left[rows], weights @ covariance.right[rows]
    return weights @ estimates, values, covariance._replace(coordinates=np.arange(len(values)), left=left, right=right)


def _why_zero(fit: "Results") -> str:
    if fit._facts.penalty is None:
        return "which the fit holds at 0 (aliased, constant, at a bound, or of the reference class). Leave that out."
    return "which the fit did not select, so there is no standard error. debiased() tests every coefficient."


class Prediction:
    """Predicted means and their uncertainty, which takes the selected model as given.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The means, and their standard errors by the delta method. NaN for a row with a missing value.
    row_labels : Index
        With several classes, there is an entry for each pair of row and class.
    """

    def __init__(self, family: Family, eta: Array, errors: Array, index: pd.Index, df: float | None) -> None:
        self._family, self._eta, self._errors, self._df = family, eta, errors, df
        with np.errstate(all="ignore"):
            self.predicted_mean, self._slope = family.mean(eta[None])[0], family.mean_slope(eta)
            self.se_mean = np.abs(self._slope) * errors
        self.row_labels = index

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return each mean's interval at the level 1 - `alpha`: that of the linear predictor, through the link."""
        below = check_number("alpha", alpha, 0, 1, strict=True) / 2
        critical = -(special.ndtri(below) if self._df is None else special.stdtrit(self._df, below))
        reach, domain = np.copysign(critical * self._errors, self._slope), self._family.domain
        with np.errstate(all="ignore"):
            lower, upper = (self._family.mean(end[None])[0] for end in (self._eta - reach, self._eta + reach))
        # An end beyond the link's range, such as past the pole of 1 / η, leaves that side open.
        mean = self.predicted_mean
        least = np.where(mean >= domain.lower, domain.lower, -np.inf)
        most = np.where(mean <= domain.upper, domain.upper, np.inf)
        ends = np.where(lower <= mean, lower, least), np.where(upper >= mean, upper, most)
        return np.where(np.isnan(mean + reach)[:, None], np.nan, np.column_stack(ends))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns mean, mean_se, mean_ci_lower and mean_ci_upper, at the level 1 - `alpha`."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        return pd.DataFrame(values, self.row_labels, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def get_prediction(fit: "Results", data: Any, offset: Any) -> Prediction:
    """See `Results.get_prediction`."""
    if data is None:
        eta, index, missing, _ = fit._linear(None, offset)
        X = fit._design.sample.X
    else:
        rows = fit._labels.encoder.encode(data, offset)
        X, eta, index, missing = rows.X, fit._linear_on(rows), rows.index, rows.missing
    covariances = _linear_covariances(X, _covariance(fit), len(eta))
    if np.isnan(covariances[~missing]).any():
        warn("Some selected coefficients have no standard error, so these predictions have none.", DataWarning)
    family, variances = fit.family, covariances[:, 0, 0]
    if len(eta) > 1:  # each class against the rest is a binomial mean
        family, index, missing = Binomial(), _by_class(index, fit._labels.classes), missing.repeat(len(eta))
        eta, variances = _log_odds(eta.T, covariances)
    eta, errors = (np.where(missing, np.nan, part.ravel()) for part in (eta, np.sqrt(np.maximum(variances, 0))))
    family.check_means(eta)
    return Prediction(family, eta, errors, index, fit.df_resid if fit.use_t else None)


def _by_class(rows: pd.Index, classes: pd.Index) -> pd.Index:
    each_class = classes[np.tile(np.arange(len(classes)), len(rows))]
    return pd.MultiIndex.from_arrays([rows.to_flat_index().repeat(len(classes)), each_class])


def _log_odds(eta: Array, covariances: Array) -> tuple[Array, Array]:
    """Each class's log odds and their variance by the delta method, shaped like η: (rows, classes)."""
    own = np.eye(eta.shape[1])
    others = np.where(own, -np.inf, eta[:, None])
    gradients = own - special.softmax(others, axis=2)
    return eta - special.logsumexp(others, axis=2), (gradients @ covariances * gradients).sum(axis=2)


def _linear_covariances(X: Any, covariance: "Covariance", outputs: int) -> Array:
    """The covariance among each row's η. Each factor is applied by itself, so that a huge mean costs few digits."""
    n, p = X.shape
    output, js = np.divmod(covariance.coordinates, p + 1)
    used = np.unique(js[js < p])
    X = X[:, used].tocsr() if sparse.issparse(X) else X[:, used]
    width = covariance.left.shape[1]
    factors = np.zeros((2, len(used) + 1, outputs, width))
    factors[:, used.searchsorted(js), output] = covariance.left, covariance.right
    flat = factors.reshape(2, len(used) + 1, outputs * width)
    out, step = np.empty((n, outputs, outputs)), 1 + 2**20 // max(outputs * width, 1)
    for start in range(0, n, step):
        rows = X[start : start + step]
        left, right = ((rows @ part[:-1] + part[-1]).reshape(rows.shape[0], outputs, width) for part in flat)
        out[start : start + step] = np.einsum("ikj,ilj->ikl", left, right)
    return out
