"""The simpler fits that a fit leans on: for adaptive weights, for the dispersion, and as a stand-in for the truth."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from penreg.arrays import Array
from penreg.errors import ConvergenceWarning, warn
from penreg.families.coordinates import Coordinates, slopes_of
from penreg.penalties import Lasso, NoPenalty, Penalty, Ridge
from penreg.sample import Sample
from penreg.selection.base import Scores
from penreg.selection.metrics import as_metric
from penreg.selection.tuning import solve, tune
from penreg.selection.validation import CrossValidation
from penreg.solvers.degrees import count_parameters
from penreg.solvers.existence import diverges, proves_existence
from penreg.solvers.local import LocalModel, local_models
from penreg.solvers.marginal import largest_kappa, marginal_slopes
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem, make_problem
from penreg.solvers.track import Track
from penreg.spec import Spec

Value = TypeVar("Value")

_PENALTIES: dict[str, Penalty] = {"mle": NoPenalty(), "ridge": Ridge(), "lasso": Lasso()}
_ROUGH_TOL = 1e-3
_STRIDE, _FIRST_STRIDES = 4, 17  # along the grid; the small λ after the first strides cost the most


class _Fit(NamedTuple):
    track: Track
    coordinates: Coordinates
    is_finite: bool
    is_unique: bool

    @property
    def exists(self) -> bool:
        return self.is_finite and bool(self.track.converged[0])


class _IntoTheValley(CrossValidation):
    """For a ridge path that nobody will see. Its error has one valley, which rough fits in long strides can find."""

    def explore(self, path: Path) -> Scores:
        rough, grid = Path(path.problem.but(tol=_ROUGH_TOL)), path.automatic_grid()
        scorer, scores = self.scorer(rough), Scores.of(grid[:0], np.nan)
        for lams in filter(len, np.split(grid[::_STRIDE].copy(), [_FIRST_STRIDES])):
            scores = self.extended(rough, scorer, scores, lams)
            best, badness = self.best(scores), self.badness(scores)
            if badness[-1] > badness[best] + scores.error[best]:
                return self.scorer(path)(path.add(grid[max((best - 1) * _STRIDE + 1, 0) : (best + 1) * _STRIDE]))
            if rough.ended_early:
                break
        return super().explore(path)


class PilotFits:
    """The pilot fits of one sample, each made when it is first needed.

    Those of a fold or a draw have a `parent`, from which they take the tuned λ of ridge or the lasso, and nothing else.
    """

    def __init__(
        self, spec: Spec, sample: Sample, parent: "PilotFits | None" = None, memo: dict[Any, Any] | None = None
    ) -> None:
        self.spec, self.sample, self.parent = spec, sample, parent
        self._memo = {} if memo is None else memo

    def on(self, sample: Sample, key: Any = None) -> "PilotFits":
        memo = None if key is None else self._memo.setdefault(("rows", key), {})
        return type(self)(self.spec, sample, self.parent or self, memo)

    def problem(self, spec: Spec) -> Problem:
        return make_problem(self.sample, spec, self)

    def remember(self, key: Any, compute: Callable[[], Value]) -> Value:
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def _spec(self, kind: str) -> Spec:
        changes = {"bounds": None, "lams": None, "lam_min_ratio": None, "n_lam": 100, "solver": "auto"}
        return self.spec.but(penalty=_PENALTIES[kind], **changes)

    def fit(self, kind: str) -> _Fit:
        def compute() -> _Fit:
            if kind != "mle" and self.parent is None:
                is_costly = kind == "ridge" and self._is_long and self.spec.family.can_saturate
                rule = (_IntoTheValley if is_costly else CrossValidation)(as_metric(None, self.spec.family))
                model = tune(self._spec(kind), rule, _Provisional(self.spec, self.sample, None, self._memo)).model
            else:
                model = self._solve(kind)
            is_finite = not (kind == "mle" and diverges(model))
            return _Fit(model.track, model.problem.coordinates, is_finite, not len(model.problem.aliased))

        return self.remember(kind, compute)

    def _solve(self, kind: str) -> LocalModel:
        problem = self.problem(self._spec(kind))
        if kind == "mle" or self.parent is None:
            return solve(Path(problem), 0.0)
        known = self.parent.fit(kind).track
        # Ridge has one minimum, so the parent's is a start that saves time and tells the fold nothing.
        is_allowed = not (problem.family.has_edge or problem.form.excluded[known.coordinates].any())
        return solve(Path(problem, known if kind == "ridge" and is_allowed else None), float(known.lams[0]))

    def model(self, kind: str) -> LocalModel:
        return next(local_models(self.problem(self._spec(kind)), self.fit(kind).track))

    def has_finite_fit(self, problem: Problem, point: Track) -> bool:
        """One step from `point` usually proves it. Otherwise, or if it will be needed anyway, the fit is made."""
        is_needed = "mle" in self._memo or self.spec.family.estimates_dispersion
        return (not is_needed and proves_existence(problem, point)) or self.fit("mle").is_finite

    def has_unique_fit(self) -> bool:
        return self.fit("mle").exists and self.fit("mle").is_unique

    def runs_away(self, columns: Array) -> bool:
        def compute() -> bool:
            return diverges(solve(Path(self.problem(self._spec("mle")).unpenalized(columns)), 0.0))

        return self.remember(("runs away", columns.tobytes()), compute)

    def unpenalized_loss(self) -> float:
        return float(self.fit("mle").track.loss[0])

    def limit_of_loss(self) -> float | None:
        return self.unpenalized_loss() if self._is_long and not self.fit("mle").is_finite else None

    @property
    def _is_long(self) -> bool:
        return self.sample.n > 2 * self.sample.p

    def pilot(self) -> LocalModel:
        return self.model("mle" if self._is_long and self.fit("mle").exists else "lasso")

    def eta(self) -> Array:
        model = self.pilot()
        return model.eta + model.problem.origin

    def dispersion(self) -> float:
        """φ̃: 1 where it is known, and otherwise Pearson's estimate from the pilot fit."""
        if not self.spec.family.estimates_dispersion:
            return 1.0
        return self.remember("dispersion", lambda: _pearson_dispersion(self.pilot()))

    def response_dispersions(self) -> Array:
        """That of each response, whose mean is `dispersion`."""

        def compute() -> Array:
            deviances = (model := self.pilot()).problem.response_deviances(model.eta)
            return self.dispersion() * np.maximum(deviances / (deviances.mean() or 1), 1e-22)

        return self.remember("response dispersions", compute)

    # For the adaptive lasso

    def default_init(self) -> str:
        if not self._is_long:
            return "lasso"
        return "mle" if self.has_unique_fit() else "ridge"

    def automatic_slopes(self) -> Array:
        return self.slopes((self.parent or self).default_init(), 0.0)

    def dense_slopes(self) -> Array:
        return self.slopes("mle" if (self.parent or self).default_init() == "mle" else "ridge", 0.0)

    def largest_kappa(self) -> float:
        return largest_kappa(self.problem(self._spec("lasso")))

    def slopes(self, init: str, kappa: float) -> Array:
        return self.remember(("slopes", init, kappa), lambda: self._slopes(init, kappa))

    def _slopes(self, init: str, kappa: float) -> Array:
        if init in ("cr", "pcr"):
            return marginal_slopes(self.problem(self._spec("lasso")), kappa)
        if init == "mle" and self.parent is None and self.sample.p >= self.sample.n:
            raise ValueError(
                f"init='mle' needs more rows than columns, and there are {self.sample.n} for {self.sample.p}. "
                "Use init='lasso', 'ridge' or 'cr'."
            )
        if init == "mle" and self.parent and self.parent.fit("mle").exists and not self._has_mle():
            init = "ridge"  # as "auto" would, on a fold whose classes are separated
        if not (fit := self.fit(init)).exists and self.parent is None:
            cause = "does not exist (are the classes separated?)" if init == "mle" else "did not converge"
            warn(f"The {init} fit behind the adaptive weights {cause}. Try another init.", ConvergenceWarning)
        slopes = slopes_of(fit.coordinates.table(fit.track.coefficients(0, fit.coordinates.size)))
        return fit.coordinates.centred(slopes) if init == "mle" else slopes

    def _has_mle(self) -> bool:
        return self.sample.n > self.sample.p and self.fit("mle").exists


class _Provisional(PilotFits):
    """The pilots of a pilot fit itself, whose grid cannot wait for that fit's dispersion."""

    def dispersion(self) -> float:
        return _pearson_dispersion(self.model("mle")) if self.spec.family.estimates_dispersion else 1.0


def _pearson_dispersion(model: LocalModel) -> float:
    problem = model.problem
    room = max(problem.sample.n * problem.responses - count_parameters(problem, model.track)[0], 1)
    # A perfect fit leaves rounding alone, which must not look like signal to a criterion.
    return max(model.pearson / room, 1e-22 * Path(problem).null_loss * problem.sample.total_weight / room, 1e-300)
