"""What a selection rule is, and the search along a path that most of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from penreg.arrays import Array
from penreg.sample import Sample
from penreg.solvers.path import Path
from penreg.solvers.track import Track
from penreg.spec import Spec

_MOST_EXTRA = 300
_FIRST_EXTRA = 20
_TIE = 1e-10


class Inputs(Protocol):
    """The user's rows, as a rule's own arguments need them."""

    @property
    def sample(self) -> Sample: ...

    def per_row(self, values: Any, argument: str) -> Array: ...

    def holdout(self, data: Any, *, weights: Any = None, offset: Any = None, exposure: Any = None) -> Sample: ...


class Scores(NamedTuple):
    """A criterion at each λ. Equal ones go to the smaller `tiebreak`. `converged` speaks of the refits behind it."""

    lams: Array
    criterion: Array
    error: Array
    tiebreak: Array
    converged: Array

    @classmethod
    def of(cls, lams: Array, criterion: Any, error: Any = np.nan, tiebreak: Any = 0.0, converged: Any = True) -> Self:
        return cls(lams, *(np.full(len(lams), field) for field in (criterion, error, tiebreak, converged)))

    def points(self, chosen: Any) -> "Scores":
        return Scores(*(field[chosen] for field in self))

    def join(self, other: "Scores") -> "Scores":
        """Both, in the order of `Track.join`."""
        joined = Scores(*map(np.concatenate, zip(self, other, strict=True)))
        return joined.points(np.argsort(-joined.lams, kind="stable"))


Scorer = Callable[[Track], Scores]


class Selector(ABC):
    """What `select` takes: a rule, or the user's choices for one."""

    @abstractmethod
    def bound(self, spec: Spec, rows: Inputs) -> "Rule":
        """The rule, with its arguments read and checked against the model and the data."""


class Rule(Selector):
    """A way to choose λ."""

    refit = False  # whether the fit to return is the unpenalized one on the chosen columns
    maximizes = False
    is_choice = True
    holds_out = False  # whether the criterion is an error on rows that the fit did not see
    reason: str | None = None  # a note on why the default is this rule
    is_noisy = True  # whether chance alone can make a point look a little better than a flat stretch after it

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that a summary shows."""

    @property
    def criterion_name(self) -> str:
        """The name that a picture's axis shows."""
        return self.name

    def bound(self, spec: Spec, rows: Inputs) -> "Rule":
        return self

    def settled(self, path: Path) -> "Rule":
        """The rule to use, where that depends on what the first path shows."""
        return self

    def resampled(self) -> "Rule":
        """The rule for a resample of the rows."""
        return self

    @abstractmethod
    def scorer(self, path: Path) -> Scorer:
        """A function that scores new points of `path`. It is given them in turn, and may remember its work."""

    def badness(self, scores: Scores) -> Array:
        """The criterion, such that smaller is better."""
        signed = -scores.criterion if self.maximizes else scores.criterion
        return np.where(np.isnan(signed), np.inf, signed)

    def best(self, scores: Scores) -> int:
        """The best point. On a tie the larger λ wins."""
        badness = self.badness(scores)
        least = badness.min()
        ties = np.flatnonzero(badness <= (least + _TIE * abs(least) if np.isfinite(least) else least))
        return int(ties[scores.tiebreak[ties].argmin()])

    def within_one_error(self, scores: Scores) -> int | None:
        """The largest λ within one standard error of the best, if the criterion has one."""
        best, badness = self.best(scores), self.badness(scores)
        return (
            int(np.argmax(badness <= badness[best] + scores.error[best])) if np.isfinite(scores.error[best]) else None
        )

    def choose(self, scores: Scores) -> int:
        return self.best(scores)

    def price(self, path: Path, best: float) -> float:
        """About how much one useless parameter adds to a criterion whose best value is `best`."""
        return 2 * abs(best) / path.problem.sample.n

    def explore(self, path: Path) -> Scores:
        """Trace and score the path, and let an automatic grid go on while its end looks best."""
        scorer = self.scorer(path)
        return self.explore_beyond(path, scorer, scorer(path.trace()))

    def explore_beyond(self, path: Path, scorer: Scorer, scores: Scores) -> Scores:
        """Go on from the end of a grid that has its `scores`."""
        planned, extra = path.problem.spec.n_lam, _FIRST_EXTRA
        while path.spacing and not path.ended_early and self._wants_more(path, scores, path.track.size):
            size = path.track.size
            extra = min(extra, planned + _MOST_EXTRA - size)
            if extra <= 0:
                path.stop_reason = f"the grid went on for {_MOST_EXTRA} more values, and ends there"
                break
            path.stop_reason = "the grid went on until its last value was no longer the best"
            lams = path.track.lams[-1] * path.spacing ** np.arange(1, extra + 1)
            scores, extra = self.extended(path, scorer, scores, lams), 2 * extra
            enough = next((n for n in range(size + 1, path.track.size) if not self._wants_more(path, scores, n)), None)
            if enough is not None:
                path.cut(enough)
                path.stop_reason = "the grid went on until its last value was no longer the best"
                return scores.points(slice(enough))
        return scores

    @staticmethod
    def extended(path: Path, scorer: Scorer, scores: Scores, lams: Array) -> Scores:
        """Add these λ to the path, as far as it goes, and their scores to `scores`."""
        new = path.add(lams, may_stop=True)
        return scores.join(scorer(new)) if new.size else scores

    def _wants_more(self, path: Path, scores: Scores, size: int) -> bool:
        badness = self.badness(scores)[:size]
        if not np.isfinite(badness[-1]):
            return False
        # Once under way, a column's entry must not end the search: it costs its price before it can repay it.
        best, loss, sample = badness.min(), float(path.track.loss[size - 1]), path.problem.sample
        gap, price = badness[-1] - best, self.price(path, best)
        ties = gap <= price * (1.01 if size > path.problem.spec.n_lam else 0.005)
        if not ties and self.is_noisy and sample.n > 2 * sample.p and gap <= 10 * price:
            ties = gap * loss < 0.1 * abs(best) * (loss - path.unpenalized_loss)  # little, beside what is left to gain
        return bool(ties) and _can_fit_better(path, loss)


def _can_fit_better(path: Path, loss: float) -> bool:
    """Whether λ = 0 would lower the deviance by more than 0.01 φ̃."""
    problem, sample = path.problem, path.problem.sample
    if sample.p >= sample.n:
        return True
    gain = 2 * sample.total_weight * (loss - path.unpenalized_loss)
    if gain <= 1e-12 * sample.total_weight * abs(loss):
        return False
    return not problem.family.has_dispersion or gain > 0.01 * problem.pilots.dispersion()


class LastPoint(Rule):
    """No choice: the smallest λ."""

    name = "none"
    is_choice = False

    def scorer(self, path: Path) -> Scorer:
        return lambda track: Scores.of(track.lams, np.nan)

    def best(self, scores: Scores) -> int:
        return len(scores.lams) - 1

    def explore(self, path: Path) -> Scores:
        return self.scorer(path)(path.trace())
