"""What `get_influence()` returns."""

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.fitted import Fitted, Trained, with_rows
from penreg.inference.influence import standardized_moves
from penreg.inference.wald import joint_p_value
from penreg.lazy import lazy
from penreg.reports.frames import NotedFrame
from penreg.reports.summary import selection_notes
from penreg.solvers.inverses import Inverse
from penreg.solvers.local import leverage_factors

_SHOWN_ROWS = 10


class Influence:
    """Leverage, scaled residuals and the effect of leaving out each row, which take the selected model as given.

    Rows of weight 0 are left out. What divides by 1 - leverage is NaN in a row that the fit must pass through.

    Attributes
    ----------
    hat_matrix_diag : Series
        The leverages, which sum to the fit's degrees of freedom.
    resid_studentized : Series
        Pearson's residuals over their standard deviations, as R's `rstandard(type="pearson")`.
    cooks_distance : tuple of Series
        Cook's distances, and their tail probabilities under F.
    dfbetas : DataFrame
        How many standard errors each row adds to each selected coefficient. It is all that a Cox fit has.

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
    >>> fit.get_influence().summary_frame()["cooks_d"].nlargest(2).round(3).to_dict()
    {132: 0.084, 146: 0.052}
    """

    def __init__(self, fit: Trained, inverse: Inverse) -> None:
        self._fit, self._inverse, self._rows = fit, inverse, fit.sample.weights > 0
        self._index = fit.design.index[self._rows]

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values[self._rows], self._index)

    @lazy
    def _leverages(self) -> Array:
        if not self._fit.family.is_rowwise:
            raise ValueError(
                "A row has no leverage in a partial likelihood. Use dfbetas, plot('residuals') or test_ph()."
            )
        with self._fit.blas_threads():
            return self._fit.model.leverages(self._inverse, self._fit.model.curvature)

    @lazy
    def _stretch(self) -> Array:
        return leverage_factors(self._leverages)

    @lazy
    def _residuals(self) -> tuple[Array, Array]:
        return self._fit.residual_array("pearson")[0], self._fit.residual_array("deviance")[0]

    @lazy
    def _sigma(self) -> Array:
        """The root of the deviance's mean square, without each row."""
        fit, left = self._fit, self._fit.deviance - self._residuals[1] ** 2 * self._stretch
        return np.sqrt(np.where(left > 0, left, np.nan) / (fit.df_resid - 1 if fit.df_resid > 1 else np.nan))

    @lazy
    def hat_matrix_diag(self) -> pd.Series:
        return self._series(self._leverages)

    @lazy
    def resid_studentized(self) -> pd.Series:
        return self._series(np.sqrt(self._stretch / (self._fit.scale or np.nan)) * self._residuals[0])

    @lazy
    def cooks_distance(self) -> tuple[pd.Series, pd.Series]:
        fit = self._fit
        distance = self.resid_studentized**2 * (self._leverages * self._stretch)[self._rows] / fit.df
        return distance, joint_p_value(distance, fit.df, fit.df_resid)

    @lazy
    def dfbetas(self) -> pd.DataFrame:
        fit, copies, pulls = self._fit, np.maximum(self._fit.sample.copies, 1), None
        if fit.family.is_rowwise:
            pulls = np.sqrt(fit.model.curvature.diagonal[0] / copies) * self._residuals[1] * self._stretch / self._sigma
        with fit.blas_threads():
            reached, moves = standardized_moves(fit.model, self._inverse, pulls)
        if pulls is None:
            moves /= copies[:, None]
        names = pd.Series(fit.labels.names, fit.labels.flat_positions)[reached]
        frame = pd.DataFrame(moves if self._rows.all() else moves[self._rows], self._index, names.tolist(), copy=False)
        return frame[fit.labels.names.intersection(frame.columns, sort=False)]

    def _measures(self) -> pd.DataFrame:
        (pearson, deviance), fit = self._residuals, self._fit
        student = np.sign(deviance) * np.sqrt(deviance**2 + self._leverages * self._stretch * pearson**2)
        columns = {
            "cooks_d": self.cooks_distance[0],
            "standard_resid": self.resid_studentized,
            "hat_diag": self.hat_matrix_diag,
        }
        columns["student_resid"] = self._series(student / self._sigma if fit.family.estimates_dispersion else student)
        return pd.DataFrame({name: values.to_numpy() for name, values in columns.items()}, self._index)

    def summary_frame(self) -> pd.DataFrame:
        """Return `dfb_<name>` for each coefficient, then cooks_d, standard_resid, hat_diag and student_resid."""
        frame = self.dfbetas.add_prefix("dfb_")
        return pd.concat([frame, self._measures()], axis=1) if self._fit.family.is_rowwise else frame

    def _leading(self) -> NotedFrame:
        is_rowwise = self._fit.family.is_rowwise
        table = self._measures() if is_rowwise else self.dfbetas.abs().max(axis=1).to_frame("largest |dfbetas|")
        leading = table.sort_values(table.columns[0], ascending=False, na_position="first").head(_SHOWN_ROWS)
        notes = ["summary_frame() has every row, and the effect of each on each coefficient."]
        return NotedFrame.of(leading, "The Most Influential Rows", notes + selection_notes(self._fit))

    def __repr__(self) -> str:
        return repr(self._leading())

    def _repr_html_(self) -> str:
        return self._leading()._repr_html_()


def get_influence(given: Fitted) -> Influence:
    """See `Results.get_influence`."""
    if given.labels.coordinates.outputs > 1 or not given.family.has_deviance_tests:
        raise ValueError(
            f"Influence needs a deviance, and one predictor a row, which this {given.family.name} fit does not have. "
            "plot('residuals') shows outlying rows, and bootstrap() how much the fit depends on its rows."
        )
    fit = with_rows(given)
    if not len(fit.model.active):
        raise ValueError("The fit has no coefficient that a row could influence. Try a smaller lam.")
    with fit.blas_threads():
        inverse = fit.model.inverse(False)
    if inverse is None:
        raise ValueError(f"The fit's {len(fit.selected):,} columns are too many for influence. Try a larger lam.")
    return Influence(fit, inverse)
