"""Wu and Lange's lasso for least squares and least absolute deviations (Tables 1 to 4), and their model for mice.

The first 5 slopes are 1, and the first 10 columns have the correlation rho. λ is found by golden section on the 10-fold
cross-validation of unpenalized refits.

    python vignettes/studies/wu_lange.py [--quick] [--replicates 16]
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from montecarlo import Data, Row, constant, normal_rows, report, run, share, timed

import penreg

RULE = penreg.CV(refit=True, search="golden")
LOSSES = {"lad": np.abs, "gaussian": np.square}
NOISES = {"lad": "laplace", "gaussian": "normal"}  # for which each loss is the likelihood
SOLVERS = ("cyclic", "greedy", "homotopy")
RHOS = (0, 0.8)
MOUSE_PENALTIES = {"lasso": 1.0, "sparse group": 0.5, "group": 0.0}  # the paper's three slices, as l1_ratio


def draw(rng: np.random.Generator, n: int, p: int, rho: float, noise: str) -> Data:
    X = normal_rows(rng, n, p, constant(10, rho))
    return X, X[:, :5].sum(axis=1) + getattr(rng, noise)(size=n)


def accuracy(n: int, p: int, pairs: list[tuple[str, str]], replicates: int) -> Iterator[Row]:
    """`pairs` are of a family and a kind of noise."""
    for rho, (family, noise), replicate in product(RHOS, pairs, range(replicates)):
        rng = np.random.default_rng([4, n, p, replicate])
        fit, seconds = timed(penreg.glm_fit, *draw(rng, n, p, rho, noise), family, select=RULE)
        intercept, slopes = fit.params.iloc[0], fit.params.to_numpy()[1:]
        # Beyond the tenth the columns are alike, so the test rows need only as many as were selected.
        used = np.append(slopes[:10], slopes[10:][slopes[10:] != 0])
        X, y = draw(rng, 20_000, len(used), rho, noise)
        yield {
            "case": f"{n} x {p} rho {rho}",
            "method": f"{family} on {noise}",
            "test error": LOSSES[family](y - intercept - X @ used).mean(),
            "best error": LOSSES[family](y - X[:, :5].sum(axis=1)).mean(),
            "selected": np.count_nonzero(slopes),
            "true": np.count_nonzero(slopes[:5]),
            "seconds": seconds,
        }


def race(n: int, p: int) -> Iterator[Row]:
    """Each solver's fit at one λ, about the largest score that noise gives: √(2 log(p) / n)."""
    lam = np.sqrt(2 * np.log(p) / n)
    for rho, (family, noise) in product(RHOS, NOISES.items()):
        data = draw(np.random.default_rng([4, n, p]), n, p, rho, noise)
        fits, seconds = zip(*(timed(penreg.glm_fit, *data, family, lam=lam, solver=s) for s in SOLVERS), strict=True)
        yield {
            "case": f"{n} x {p} rho {rho}",
            "method": family,
            **dict(zip(SOLVERS, seconds, strict=True)),
            "selected": len(fits[0].selected),
            "L1 error": np.abs(fits[0].params.to_numpy()[1:] - (np.arange(p) < 5)).sum(),
            "gap": np.ptp([fit.params for fit in fits], axis=0).max(),
        }


def draw_mice(rng: np.random.Generator, n: int, genes: int) -> Data:
    """Sex, then each gene's level in males and in females. Four genes act in both sexes, and one in males."""
    male, levels = np.arange(n) % 2, rng.normal(size=(n, genes))
    X = np.column_stack([male, (levels[:, :, None] * np.column_stack([male, 1 - male])[:, None]).reshape(n, -1)])
    return X, X[:, :10] @ [1, 0.8, 0.4, 0.4, 0.8, 0.6, 0.6, -0.8, -0.3, 0.8] + rng.normal(size=n)


def mouse_fit(X: np.ndarray, y: np.ndarray, l1_ratio: float) -> Any:
    """The unpenalized column for sex gives each sex its own intercept."""
    groups = (np.arange(X.shape[1]) + 1) // 2
    penalty = penreg.SparseGroupLasso(l1_ratio, groups, weights=np.ones(groups[-1] + 1))
    return penreg.glm_fit(X, y, penalty=penalty, penalty_factor=np.sign(groups), select=penreg.CV(search="golden"))


def mice(genes: int, replicates: int) -> Iterator[Row]:
    rng = np.random.default_rng([4, genes])
    for _ in range(replicates):
        training, (X, y) = draw_mice(rng, 311, genes), draw_mice(rng, 2000, genes)
        for method, l1_ratio in MOUSE_PENALTIES.items():
            fit = mouse_fit(*training, l1_ratio)
            selected = fit.params.to_numpy()[2:].reshape(genes, 2) != 0
            yield {
                "case": f"311 mice x {genes} genes",
                "method": method,
                "test error": np.mean((y - fit.predict(X)) ** 2),
                "true slopes": selected.ravel()[:9].sum(),
                "genes": selected.any(axis=1).sum(),
                "in both sexes": selected.all(axis=1).sum(),
            }


def main(quick: bool = False, replicates: int | None = None) -> dict[str, pd.DataFrame]:
    """Print the tables, and return their means."""
    replicates = replicates or (1 if quick else 16)
    matched, crossed = list(NOISES.items()), list(product(LOSSES, NOISES.values()))
    plans = [(200, 5000, crossed, 1), (500, 5000, crossed, 4), (500, 50_000, matched, 8)]
    races = [(200, 5000), (500, 50_000), (5000, 500)]
    if quick:
        plans, races = [(200, 300, matched, 1)], races[:1]
    return {
        "accuracy": report(
            "Tables 1 and 2: the loss on 20,000 test rows, the true model's, and the columns selected, of which 5 true",
            [row for n, p, pairs, divisor in plans for row in accuracy(n, p, pairs, share(replicates, divisor))],
            {"test error": 2, "best error": 2, "selected": 1, "true": 2, "seconds": 1},
            "wu_lange_accuracy",
        ),
        "race": report(
            "Tables 3 and 4: CPU seconds for the fit at one λ, and the largest gap between the solvers' coefficients",
            [row for n, p in races for row in race(n, p)],
            {"cyclic": 2, "greedy": 2, "homotopy": 2, "selected": 0, "L1 error": 2, "gap": 8},
            "wu_lange_race",
        ),
        "mice": report(
            "Section 8's model on simulated mice: 9 true slopes in 5 genes, and a true model's test error of 1",
            mice(50 if quick else 1000, replicates),
            {"test error": 3, "true slopes": 1, "genes": 1, "in both sexes": 1},
        ),
    }


if __name__ == "__main__":
    run(main, __doc__)
