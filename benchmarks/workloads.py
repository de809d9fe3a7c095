"""The workloads of the race, and their data.

To profile one::

    task = WORKLOADS["wide"].task()
    benchmarks.fits.penreg_path(task, tol=1e-6)
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.special import expit

from benchmarks.objective import lam_max
from benchmarks.task import GROUP_SIZE, Task

N_LAM = 100
CLASSES = 5


@dataclass(frozen=True)
class Variant:
    """A departure from the standard race. With ``standardize`` the dense columns come in assorted units."""

    seed: int = 0
    scale_n: float = 1.0
    scale_p: float = 1.0
    standardize: bool = False
    c_order: bool = False
    weights: bool = False


STANDARD = Variant()


def _standardized(X: np.ndarray) -> np.ndarray:
    X -= X.mean(axis=0)
    X /= np.sqrt(np.einsum("ij,ij->j", X, X) / len(X))
    return X


def _autoregressive(rng: Generator, n: int, p: int) -> np.ndarray:
    columns = rng.standard_normal((p, n))
    for j in range(1, p):
        columns[j] = 0.5 * columns[j - 1] + np.sqrt(0.75) * columns[j]
    return _standardized(columns.T)


def _with_common_factor(rng: Generator, n: int, p: int, sharing: int, correlation: float) -> np.ndarray:
    columns = rng.standard_normal((p, n))
    columns[:sharing] += np.sqrt(correlation / (1 - correlation)) * rng.standard_normal(n)
    return _standardized(columns.T)


_DESIGNS: dict[str, Callable[[Generator, int, int], Any]] = {
    "AR": _autoregressive,
    "equal": lambda rng, n, p: _with_common_factor(rng, n, p, p, 0.5),
    "block": lambda rng, n, p: _with_common_factor(rng, n, p, 10, 0.8),
    "sparse": lambda rng, n, p: sparse.random(n, p, 0.002, "csc", random_state=rng, data_rvs=rng.standard_normal),
}


def _survival(rng: Generator, eta: np.ndarray) -> np.ndarray:
    event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(4.0, len(eta))
    return np.column_stack([np.minimum(event, censoring), event <= censoring])


_RESPONSES: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "gaussian": lambda rng, eta: eta + rng.standard_normal(len(eta)),
    "binomial": lambda rng, eta: rng.binomial(1, expit(eta)),
    "poisson": lambda rng, eta: rng.poisson(np.exp(1 + 0.3 * eta)),
    "lad": lambda rng, eta: eta + rng.laplace(size=len(eta)),
    "mgaussian": lambda rng, eta: (
        np.outer(eta, np.linspace(-1.5, 1.5, CLASSES) + 0.3) + rng.normal(size=(len(eta), CLASSES))
    ),
    "cox": _survival,
    "multinomial": lambda rng, eta: np.argmax(eta + rng.gumbel(size=eta.shape), axis=1),
}


@dataclass(frozen=True)
class Workload:
    """A simulated problem, and the peers that can fit it."""

    family: str
    n: int
    p: int
    design: str
    lam_min_ratio: float
    peers: tuple[str, ...] = ("adelie", "glmnet")
    penalty: str = "lasso"
    signals: int = 20
    effect: float = 0.5
    accuracy: float = 1e-6

    def task(self, variant: Variant = STANDARD) -> Task:
        """Draw the data, and lay the grid of λ on them."""
        rng = np.random.default_rng(variant.seed)
        X, y = self._data(rng, variant)
        weights = rng.uniform(0.5, 2.0, len(y)) if variant.weights else None
        if variant.c_order and not sparse.issparse(X):
            X = np.ascontiguousarray(X)
        task = Task(X, y.astype(float), self.family, self.penalty, np.empty(0), weights, variant.standardize)
        return replace(task, lam=lam_max(task) * np.geomspace(1, self.lam_min_ratio, N_LAM))

    def _data(self, rng: Generator, variant: Variant) -> tuple[Any, np.ndarray]:
        n = round(self.n * variant.scale_n)
        p = GROUP_SIZE * max(2, round(self.p * variant.scale_p / GROUP_SIZE))
        X = _DESIGNS[self.design](rng, n, p)
        y = _RESPONSES[self.family](rng, X @ self._coefficients(p))
        if variant.standardize and not sparse.issparse(X):
            X += rng.standard_normal(p)
            X *= rng.lognormal(size=p)
        return X, y

    def _coefficients(self, p: int) -> np.ndarray:
        beta = np.zeros(p)
        if self.design == "block":
            beta[:5] = 1
        else:
            columns = np.linspace(0, p - 1, min(self.signals, p)).astype(int)
            beta[columns] = self.effect * (-1) ** np.arange(len(columns))
        if self.family == "multinomial":  # each class has its own columns
            return np.column_stack([np.roll(beta, k * (p // (self.signals * CLASSES) + 1)) for k in range(CLASSES)])
        return beta


@dataclass(frozen=True)
class RealData(Workload):
    """A logistic lasso path on a CSV file's numeric columns, which are standardized beforehand unless the fit does."""

    file: Path = Path()
    response: str | None = None

    def _data(self, rng: Generator, variant: Variant) -> tuple[Any, np.ndarray]:
        import pandas as pd

        frame = pd.read_csv(self.file).dropna()
        response = self.response or frame.columns[0]
        if response not in frame or frame[response].nunique() != 2:
            raise SystemExit(f"{self.file} has no column {response!r} with two values; name one with --response.")
        y = pd.factorize(frame.pop(response), sort=True)[0]
        X = frame.select_dtypes("number").to_numpy(dtype=float)
        X = np.asfortranarray(X[:, np.ptp(X, axis=0) > 0])
        return (X if variant.standardize else _standardized(X)), y


def from_csv(file: Path, response: str | None = None) -> Workload:
    """Return the workload of a CSV file, whose response is by default its first column."""
    return RealData("binomial", 0, 0, "real", 0.01, ("glmnet",), file=file, response=response)


# The likeliest winner comes first, since its time limits how long the others may run.
_LEAST_SQUARES = ("adelie", "glmnet", "scikit-learn", "skglm")

WORKLOADS = {
    "small": Workload("binomial", 500, 30, "AR", 0.001, signals=10),
    "wide": Workload("gaussian", 500, 50_000, "block", 0.05, _LEAST_SQUARES),
    "correlated": Workload("gaussian", 1000, 5000, "equal", 0.01, ("glmnet", "adelie", "scikit-learn", "skglm")),
    "tall": Workload("gaussian", 100_000, 200, "AR", 0.001, ("scikit-learn", "glmnet", "adelie", "skglm")),
    "logit-wide": Workload("binomial", 1000, 10_000, "AR", 0.02),
    "logit-tall": Workload("binomial", 50_000, 200, "AR", 0.001),
    "counts": Workload("poisson", 2000, 2000, "AR", 0.01),
    "sparse": Workload("binomial", 20_000, 50_000, "sparse", 0.05, ("glmnet", "adelie"), signals=500, effect=2),
    "mcp": Workload("gaussian", 1000, 10_000, "AR", 0.02, ("skglm",), "mcp", accuracy=1e-2),  # local minima differ
    "group": Workload("gaussian", 1000, 10_000, "AR", 0.02, ("adelie",), "group"),
    "lad": Workload("lad", 200, 5000, "block", 0.2, ("highs",)),
    "cox": Workload("cox", 1000, 5000, "AR", 0.05, ("glmnet",)),
    "multinomial": Workload("multinomial", 1000, 5000, "AR", 0.05, ("glmnet",)),
    "mgaussian": Workload("mgaussian", 500, 5000, "AR", 0.01, ("glmnet",), "columns", signals=10),
}
