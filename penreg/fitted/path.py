"""The path, as a user sees it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import Design
from penreg.families import Family
from penreg.families.coordinates import slopes_of
from penreg.fitted.labels import Labels
from penreg.fitted.predictor import Predictor, prediction_kind, rows_to_predict
from penreg.hints import MatrixLike, Numbers, PerRow
from penreg.lazy import lazy
from penreg.selection.base import Rule
from penreg.selection.tuning import Candidate
from penreg.solvers.degrees import all_parameters, count_selected


class PathResults:
    """The fits at every λ of the grid.

    Attributes
    ----------
    lam : ndarray
        The grid, largest first.
    params : DataFrame
        A row for each λ, on the data's scale, with the intercept first.
    table : DataFrame
        For each λ: `df`, the number of columns `selected`, `deviance_explained`, the rule's `criterion` and its
        standard error `criterion_se`, `optimality`, and whether the fit `converged`.
    stop_reason : str
        Why the path ends where it does.

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
    >>> fit.path.params.shape, fit.path.stop_reason
    ((100, 6), 'the last value of the grid')
    """

    def __init__(
        self,
        labels: Labels,
        lam: Array,
        chosen: float,
        stop_reason: str,
        coefficients: Callable[[], Array],
        table: Callable[[], pd.DataFrame],
        family: Family,
        design: Design | None = None,
    ) -> None:
        self._family, self._design = family, design
        self._labels, self._chosen, self._coefficients, self._table = labels, chosen, coefficients, table
        self.lam, self.stop_reason = lam.copy(), stop_reason

    def __len__(self) -> int:
        return len(self.lam)

    def __repr__(self) -> str:
        table = self.table.reset_index(drop=True)
        shown = pd.DataFrame({"Df": table["df"], "%Dev": 100 * table["deviance_explained"]}).round(2) + 0.0  # not -0.0
        if (shown["Df"] % 1 == 0).all():
            shown["Df"] = shown["Df"].astype(int)
        shown["Lambda"] = [f"{lam:.4g}" for lam in self.lam]
        for name, heading in (("criterion", "Criterion"), ("criterion_se", "SE")):
            if table[name].notna().any():
                shown[heading] = [f"{value:.6g}" for value in table[name]]
        if not table["converged"].all():
            shown["Converged"] = table["converged"]
        heading, *rows = shown.to_string().splitlines()
        nearest = int(np.abs(self.lam - self._chosen).argmin())
        rows[nearest] += "  <- this fit" * bool(self.lam[nearest] == self._chosen)
        ending = f"This fit has lambda {self._chosen:.4g}. The path ends here: {self.stop_reason}."
        return "\n".join([heading, *_some_rows(rows, nearest), ending])

    @lazy
    def params(self) -> pd.DataFrame:
        values = self._labels.flat(self._coefficients())
        return pd.DataFrame(values, pd.Index(self.lam, name="lam"), self._labels.flat_names, copy=False)

    @lazy
    def table(self) -> pd.DataFrame:
        return self._table().set_axis(pd.Index(self.lam, name="lam"))

    def predict(
        self,
        data: MatrixLike | None = None,
        which: str = "mean",
        offset: PerRow = None,
        *,
        exposure: PerRow = None,
        times: Numbers | None = None,
    ) -> pd.DataFrame:
        """As `Results.predict`, with a column for each λ, or for each pair of λ and class or time."""
        family, design, which = self._family, self._design, prediction_kind(which)
        rows = rows_to_predict(family, self._labels, design, data, offset, exposure)
        needs_baseline = family.domain.is_survival and which in ("risk", "survival")
        if needs_baseline and design is None:
            raise ValueError(f"A loaded model keeps the baseline hazard of its own λ alone, which {which=} needs.")
        columns = []
        for coefficients in self._coefficients():
            model = Predictor(family, self._labels, coefficients, None)
            if needs_baseline and design is not None:
                eta = partial(model.eta, design.training_rows())
                model = replace(model, baseline=family.baseline(design.sample, slopes_of(coefficients), eta))
            columns.append(model.predict(rows, model.eta(rows), model.check(which, times), times))
        return pd.concat(columns, axis=1, keys=self.lam, names=["lam"])


def _some_rows(rows: list[str], chosen: int) -> Iterator[str]:
    """Those near the two ends and near the chosen one."""

    def is_shown(at: int) -> bool:
        return len(rows) <= 40 or min(at, len(rows) - 1 - at) < 10 or abs(at - chosen) <= 5

    for shown, run in groupby(range(len(rows)), is_shown):
        yield from (rows[at] for at in run) if shown else ["..."]


def traced_path(candidate: Candidate, rule: Rule, labels: Labels, chosen: float, design: Design) -> PathResults:
    path = (candidate := candidate.with_whole_path()).path
    coefficients, table = partial(path.problem.params, path.track), partial(_whole_table, candidate, rule)
    return PathResults(
        labels, path.track.lams, chosen, path.stop_reason, coefficients, table, path.problem.family, design
    )


def _whole_table(candidate: Candidate, rule: Rule) -> pd.DataFrame:
    return describe(candidate.with_all_scores(rule))


def describe(candidate: Candidate, points: slice | list[int] = slice(None)) -> pd.DataFrame:
    path, scores = candidate.path, candidate.scores.points(points)
    track, explainable = path.track.points(points), path.null_loss - path.least_loss
    return pd.DataFrame(
        {
            "df": all_parameters(path.problem, track),
            "selected": count_selected(path.problem, track),
            "deviance_explained": (path.null_loss - track.loss) / explainable if explainable > 0 else np.nan,
            "criterion": scores.criterion,
            "criterion_se": scores.error,
            "optimality": track.optimality,
            "converged": track.converged,
        }
    )


def second_parameters(candidates: Sequence[Candidate]) -> pd.DataFrame:
    """Each candidate's values of the second parameters that differ among them, or of all if none does."""
    penalties = [candidate.path.problem.spec.penalty for candidate in candidates]
    values = pd.DataFrame([{name: getattr(one, name) for name in one.second_parameters} for one in penalties])
    return values.loc[:, values.nunique() > 1] if len(values) > 1 else values.dropna(axis=1)


def tuning_table(candidates: Sequence[Candidate], rule: Rule) -> pd.DataFrame:
    """The best point of each candidate's path, indexed by its second parameters."""
    points = [rule.best(candidate.scores) for candidate in candidates]
    table = pd.concat([describe(one, [at]) for one, at in zip(candidates, points, strict=True)], ignore_index=True)
    table.insert(0, "lam", [one.scores.lams[at] for one, at in zip(candidates, points, strict=True)])
    values = second_parameters(candidates)
    return pd.concat([values, table], axis=1).set_index(list(values)) if values.shape[1] else table
