"""A problem whose loss is known through passes over the partitions."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.families import Family
from penreg.lazy import lazy
from penreg.parallel import Workers
from penreg.partitioned import sums
from penreg.partitioned.reading import Block
from penreg.partitioned.sample import PartitionedSample
from penreg.penalties import Penalty
from penreg.solvers.problem import Pilots, Problem, make_problem
from penreg.solvers.track import Track
from penreg.spec import Spec

_MEMO_VALUES = 20_000_000
_MOST_MEMOS = 64


class Expansion(NamedTuple):
    """The mean loss about `b`. `spread` is the scores' root mean square, and `diagonal` the expected curvature's."""

    b: Array
    loss: float
    gradient: Array
    spread: float
    diagonal: Array
    pearson: float  # the mean square of those residuals, or NaN
    hessian: Array | None

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite([self.loss, self.spread]).all() and np.isfinite(self.gradient).all())


class _InTurn(Workers):
    """Each refit already keeps the whole cluster busy."""

    def _run(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], seconds: float) -> Iterator[Any]:
        return (function(shared, task) for task in tasks)


def _expansion_key(points: Array, with_hessian: Array, with_diagonal: bool) -> tuple[Any, ...]:
    return "expansion", (points + 0.0).tobytes(), with_hessian.tobytes(), with_diagonal


def check_offered(family: Family, penalty: Penalty) -> None:
    instead = "If the data fits in memory, pass data.compute()."
    if not (family.is_smooth and family.is_rowwise):
        reason = "its solver visits single rows" if family.is_rowwise else "its loss is not a sum over the rows"
        raise ValueError(f"The {family.name} family is not offered for a Dask DataFrame, since {reason}. {instead}")
    for choice, kind in ((family, "family"), (penalty, "penalty")):
        if not choice.takes_partitions:
            unless = ", unless theta is given" * (choice is family and family.suited(np.empty(0)).is_profiled)
            raise ValueError(f"The {choice.name} {kind} is not offered for a Dask DataFrame{unless}. {instead}")


class PartitionedProblem(Problem):
    """Its `columns` are those of the condensed rows. The coordinates that are not `summed` stay at 0."""

    sample: PartitionedSample

    @lazy
    def condensed(self) -> Problem:
        twin = object.__new__(Problem)
        vars(twin).update(vars(self), sample=self.sample.condensed)
        return twin

    @property
    def is_condensable(self) -> bool:
        """Whether the condensed rows have the very same loss, so that it takes no pass."""
        return self.family.is_quadratic and self.sample.keeps_digits

    @lazy
    def summed(self) -> Array:
        return np.flatnonzero(~self.form.excluded | self.coordinates.flat(np.isfinite(self.factors), True))

    @lazy
    def view(self) -> sums.View:
        return sums.View(self.family, self.outputs, self.origin, self.unmixed.centre, self.unmixed.scale, self.mixes)

    def total(self, function: Callable[[sums.Chunk], Any], sample: PartitionedSample | None = None) -> Any:
        """Sum over this problem's rows or others. For least squares, `function` must be quadratic in the rows."""
        sample = sample or self.sample
        if self.is_condensable:
            return self.view.total(function, Block(0, sample.condensed))
        return sample.source.total(partial(self.view.total, function))

    def remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        """Share sums among the problems of a sample: the pilot, the path and the report pass the same points."""
        memo, key = self.sample.memo, self._whole(key)
        if key not in memo:
            if len(memo) >= np.clip(_MEMO_VALUES // len(self.summed) ** 2, 2, _MOST_MEMOS):
                del memo[next(iter(memo))]
            memo[key] = compute()
        return memo[key]

    def _whole(self, key: tuple[Any, ...]) -> tuple[Any, ...]:
        return *key, self.summed.tobytes(), *self.view.key

    def expanded(self, b: Array) -> Expansion | None:
        """The expansion about `b` with its Hessian, if a pass has lately made it."""
        found = self.sample.memo.get(self._whole(_expansion_key(b[None, self.summed], np.ones(1, bool), False)))
        return found and found[0]

    def expand(self, points: Array, with_hessian: Array, with_diagonal: bool = False) -> list[Expansion]:
        """The loss about each of `points`, which are given on `summed`, in one pass."""

        def compute() -> list[Expansion]:
            totals = self.total(partial(sums.expansions, self.summed, points, with_hessian, with_diagonal))
            losses, gradients, squares, diagonals, pearsons, hessians = (t / self.sample.total_weight for t in totals)
            found = dict(zip(np.flatnonzero(with_hessian).tolist(), hessians, strict=True))
            wanted = map(found.get, range(len(points)))
            return list(map(Expansion, points, losses, gradients, np.sqrt(squares), diagonals, pearsons, wanted))

        key = _expansion_key(points, with_hessian, with_diagonal)
        return self.remember(key, compute) if len(points) == 1 else compute()

    def eta_range(self, track: Track) -> tuple[Array, Array]:
        low, high = self.sample.source.total(partial(sums.eta_range, self.view, track), sums.widest)
        return low, high

    def loss_without_slopes(self, intercepts: Array) -> float:
        b = self.coordinates.flat(0.0, self.coordinates.relative(intercepts))
        return float(self.expand(b[None, self.summed], np.ones(1, bool))[0].loss)

    def column_curvature_at(self, b: Array, coordinates: Array) -> Array:
        diagonal = self.expand(b[None, self.summed], np.zeros(1, bool), with_diagonal=True)[0].diagonal
        return diagonal[self.summed.searchsorted(coordinates)]


@make_problem.register
def _make_problem(sample: PartitionedSample, spec: Spec, pilots: Pilots) -> Problem:
    return PartitionedProblem(spec.but(workers=_InTurn(progress=spec.workers.progress)), sample, pilots)
