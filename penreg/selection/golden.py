"""Wu and Lange's search for λ: bracket a minimum from λ_max, and narrow it by golden section."""

import math

import numpy as np

from penreg.selection.base import Rule, Scores
from penreg.solvers.path import Path

_STRIDE = 0.7
_LOWEST = 1e-8  # of λ_max
_PATIENCE = 2  # one rise can be noise, as on the flat start of a path
_GOLDEN = (3 - 5**0.5) / 2
_NARROW = 0.01  # in log λ


def golden_search(rule: Rule, path: Path) -> Scores:
    """Fill `path` with the values of λ that the search tries, and return their scores."""
    scorer, (first, last) = rule.scorer(path), path.grid_ends
    if path.is_traced:
        path.forget()
    scores = scorer(path.add(np.array([first])))
    path.stop_reason = "golden-section search"
    if first == 0:
        return scores

    lowest = last if path.problem.spec.lam_min_ratio else min(last, _LOWEST * first)
    while scores.lams[-1] * _STRIDE >= lowest and not path.ended_early:
        badness = rule.badness(scores)
        has_risen = len(badness) > _PATIENCE and (badness[-_PATIENCE:] > badness[:-_PATIENCE].min()).all()
        is_flat = scores.lams[-1] < last and math.isclose(badness[-1], badness[-2], rel_tol=1e-6)
        if has_risen or is_flat:
            break
        scores = rule.extended(path, scorer, scores, scores.lams[-1:] * _STRIDE)

    tried = 0
    while len(scores.lams) > tried:  # unless the last λ had no finite fit
        # The best point and its two neighbours are the bracket.
        best, logs, tried = rule.best(scores), np.log(scores.lams), len(scores.lams)
        up, down = logs[max(best - 1, 0)] - logs[best], logs[best] - logs[min(best + 1, len(logs) - 1)]
        if up + down > _NARROW:
            scores = rule.extended(path, scorer, scores, np.exp(logs[[best]] + _GOLDEN * (up if up > down else -down)))
    path.stop_reason = "golden-section search"
    return scores
