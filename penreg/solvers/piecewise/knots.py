"""Where the solution changes: the largest useful lam, and all the knots of a polyhedral penalty's path.

A solution's objective is a line in lam, and the minimum is the lower envelope of these lines. Where two of them cross,
either both are optimal, which makes a knot, or a third lies below (Eisner and Severance, 1976). This needs only exact
minima, so ties and several events at one knot are no special case.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from penreg.arrays import Array
from penreg.columns import Columns
from penreg.solvers.piecewise.certificate import certify
from penreg.solvers.piecewise.minimizer import Minimizer
from penreg.solvers.piecewise.program import Loss, Minimum, Norm

SAME = 1e-10  # relative: two lam, or two values of the norm, that differ by rounding alone
SHARES_OF_BOUND = (1 - 1e-7, 0.95, 0.8, 0.6, 0.4, 0.2, 0.05, 1e-3, 1e-6, 0.0)


def null_fit(columns: Columns, loss: Loss, norm: Norm) -> Minimum:
    """The fit of the unpenalized columns alone, at the smallest lam for which it is optimal.

    With a ridge term alone there is no such lam, and those columns are simply held at 0.
    """
    origin, penalized = norm.origin, (norm.l1 > 0) | (norm.l2 > 0) | norm.capped
    sparse = (norm.l1 > 0) | norm.capped
    tangent = replace(norm, l1=norm.l1 + norm.l2 * np.abs(origin), l2=np.zeros_like(norm.l2))
    null = Minimizer(columns, loss, _pinned(tangent, penalized)).solve(0.0)
    tangent = _pinned(tangent, penalized & ~sparse)
    noise = 1e-13 * np.maximum(loss.above, loss.below).sum() * columns.length
    bound = _dual_norm(tangent, null.pull * (np.abs(null.pull) > noise))
    if bound > 0 and _dual_may_vary(loss, null, ~penalized & (norm.lower < norm.upper)):
        null = _lowest_null(Minimizer(columns, loss, tangent, null.coef), replace(null, lam=bound))
        bound = null.lam
    return certify(columns, loss, tangent, np.array([bound]), null.coef[None], null.dual[None], null.pull[None])[0]


def _pinned(norm: Norm, which: Array) -> Norm:
    lower, upper = np.where(which, norm.origin, [norm.lower, norm.upper])
    capped = norm.capped & ~which
    return replace(norm, lower=lower, upper=upper, capped=capped, linf=norm.linf * capped.any())


def _dual_norm(norm: Norm, pulls: Array) -> float:
    """The smallest lam at which the penalty withstands these pulls at the origin."""
    origin = norm.origin
    pulls = np.maximum(pulls * (origin < norm.upper), -pulls * (origin > norm.lower))
    alone = (norm.l1 > 0) & ~norm.capped
    pull, l1 = pulls[norm.capped], norm.l1[norm.capped]
    order = np.argsort(np.arctan2(l1, pull))
    together = np.cumsum(pull[order]) / (norm.linf + np.cumsum(l1[order]))
    return float(np.max(np.concatenate([pulls[alone] / norm.l1[alone], together]), initial=0.0))


def _dual_may_vary(loss: Loss, null: Minimum, unpenalized: Array) -> bool:
    """False when the intercept alone is fitted, and determines the dual of the only row at its kink."""
    at_kink = np.abs(loss.target - null.eta) <= 1e-9 * (np.abs(loss.target) + np.abs(null.eta).max())
    return bool(unpenalized[:-1].any() or np.sum(at_kink & (loss.above + loss.below > 0)) > unpenalized[-1])


def _lowest_null(minimizer: Minimizer, null: Minimum) -> Minimum:
    """Lower lam until the null fit is beaten, then climb the envelope back to it by Newton's method."""
    for share in SHARES_OF_BOUND:
        found = minimizer.solve(share * null.lam)
        lam = _crossing(minimizer, null, found)
        if lam > found.lam + 1e-13 * null.lam:
            break
    while lam > found.lam + 1e-13 * null.lam:
        found = minimizer.solve(lam)
        lam = _crossing(minimizer, null, found)
    return replace(null, lam=found.lam, dual=found.dual, pull=found.pull)


def _crossing(minimizer: Minimizer, upper: Minimum, lower: Minimum) -> float:
    """The lam at which two solutions are equally good; the lower one's own if their lines are parallel."""
    growth = minimizer.norm.change(upper.coef, lower.coef)
    if growth <= 0:
        return lower.lam
    return float(np.clip(-minimizer.loss.change(upper.eta, lower.eta - upper.eta) / growth, lower.lam, upper.lam))


def knots(minimizer: Minimizer, null: Minimum) -> Iterator[Minimum]:
    """Yield each knot from the null fit's down to 0, with the solution that holds from there up to the knot before."""
    upper, last = null, np.inf
    ahead: list[Minimum] = []
    while upper.lam > 0 or ahead:
        if not ahead:
            ahead.append(minimizer.solve(0.9 * upper.lam if upper.lam > 1e-6 * null.lam else 0.0))
        lower = ahead[-1]
        if _same_norm(minimizer.norm, upper, lower):
            upper = _proved_by(upper, lower)
            ahead.pop()
            continue
        middle = minimizer.solve(_crossing(minimizer, upper, lower))
        if _between(minimizer.norm, upper, middle, lower):
            ahead.append(middle)
            continue
        if SAME * null.lam < middle.lam < (1 - SAME) * last:
            last = middle.lam
            yield _proved_by(upper, middle)
        if middle.lam <= SAME * null.lam:
            lower = _proved_by(upper, lower)
        upper = lower
        ahead.pop()
    yield upper


def _proved_by(point: Minimum, other: Minimum) -> Minimum:
    """A solution at the lam of another that is just as good there."""
    return replace(other, coef=point.coef, eta=point.eta, optimality=max(point.optimality, other.optimality))


def _size(norm: Norm, point: Minimum) -> float:
    return float(norm.l1 @ np.abs(point.coef)) + norm.linf * norm.ceiling(point.coef)


def _same_norm(norm: Norm, upper: Minimum, lower: Minimum) -> bool:
    return norm.change(upper.coef, lower.coef) <= 1e-13 * _size(norm, lower)


def _between(norm: Norm, upper: Minimum, middle: Minimum, lower: Minimum) -> bool:
    inside = lower.lam < middle.lam < upper.lam
    return inside and not (_same_norm(norm, upper, middle) or _same_norm(norm, middle, lower))
