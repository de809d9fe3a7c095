"""The data of the everyday calls. Responses are `time`, or start with y."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.workloads import Variant, Workload

_LEVELS = (4, 10, 20, 50, 100, 400)
_SIGNALS, _RESPONSES = 10, 5


def numbers(family: str, n: int, p: int, variant: Variant) -> pd.DataFrame:
    """Return correlated columns, of which ten matter."""
    task = Workload(family, n, p, "AR", 0.01, signals=_SIGNALS).task(variant)
    frame = pd.DataFrame(task.X).add_prefix("x")
    if family == "cox":
        return frame.assign(time=task.y[:, 0], y=task.y[:, 1])
    return frame.assign(y=task.y.astype(int).astype(str) if family == "multinomial" else task.y)


def _with_signal(n: int, p: int, variant: Variant) -> tuple[pd.DataFrame, np.ndarray, np.random.Generator]:
    """Those columns, the ones that matter, and a generator that has not drawn them."""
    frame = numbers("gaussian", n, p, variant).drop(columns="y")
    return frame, frame.to_numpy()[:, :: p // _SIGNALS], np.random.default_rng([variant.seed, 1])


def overdispersed(n: int, p: int, variant: Variant) -> pd.DataFrame:
    """Return negative binomial counts with θ = 2."""
    frame, signal, rng = _with_signal(n, p, variant)
    return frame.assign(y=rng.poisson(np.exp(1 + 0.15 * signal.sum(axis=1)) * rng.gamma(2, 0.5, n)))


def ordered(n: int, p: int, variant: Variant, levels: int = 5) -> pd.DataFrame:
    """Return equally common levels, from 0."""
    frame, signal, rng = _with_signal(n, p, variant)
    return frame.assign(y=pd.qcut(0.5 * signal.sum(axis=1) + rng.logistic(size=n), levels, labels=False))


def responses(n: int, p: int, variant: Variant) -> pd.DataFrame:
    """Return five responses that depend on the same columns."""
    frame, signal, rng = _with_signal(n, p, variant)
    Y = signal @ rng.normal(0, 0.5, (signal.shape[1], _RESPONSES)) + rng.normal(size=(n, _RESPONSES))
    return frame.join(pd.DataFrame(Y).add_prefix("y"))


def _drawn(family: str, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.binomial(1, expit(eta)) if family == "binomial" else rng.normal(eta)


def runs(family: str, variant: Variant) -> pd.DataFrame:
    """Return 500 rows of 1,000 columns, of which two runs of 50 have equal slopes."""
    frame, _, rng = _with_signal(500, 1000, variant)
    eta = frame.iloc[:, 200:250].sum(axis=1) - 0.6 * frame.iloc[:, 500:550].sum(axis=1)
    return frame.assign(y=_drawn(family, 2 * eta / eta.std(), rng))


def levels(family: str, variant: Variant) -> pd.DataFrame:
    """Return 50,000 rows of three factors, each of whose levels have four different effects."""
    rng = np.random.default_rng(variant.seed)
    codes = pd.DataFrame({f"of{count}": rng.integers(count, size=50_000) for count in (30, 20, 10)})
    return codes.astype("category").assign(y=_drawn(family, 0.2 * (codes % 4).sum(axis=1) - 1, rng))


def factors(variant: Variant) -> pd.DataFrame:
    """Return counts on ten numbers and six factors, whose levels are unevenly common. Two levels in five matter."""
    rng, frame = np.random.default_rng(variant.seed), numbers("poisson", 300_000, 10, variant)
    eta = 0.2 * frame["x0"].to_numpy() - 1
    for count in _LEVELS:
        commonness, effects = rng.gamma(3, size=count), rng.normal(0, 0.3, count) * rng.binomial(1, 0.4, count)
        codes = rng.choice(count, len(frame), p=commonness / commonness.sum())
        frame[f"of{count}"], eta = pd.Categorical(codes).rename_categories("level {}".format), eta + effects[codes]
    return frame.assign(y=rng.poisson(np.exp(eta)))
