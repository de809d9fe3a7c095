"""Penalized Bregman divergence: overdispersed counts (Tables 1 and 2), and arrhythmia (Tables 3 and 4).

The counts have the mean exp(5 + 2 x1 + 2 x2) and twice that variance. λ and κ are tuned on a validation set of n rows.

    python vignettes/studies/bregman.py [--quick] [--replicates 30] [--arrhythmia arrhythmia.csv]
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from montecarlo import Data, Row, report, run, share, timed
from scipy.special import kl_div, ndtr

import penreg

SIZES = [(200, 25), (200, 100), (200, 190), (50, 100), (50, 200), (50, 400)]
TRUTH = np.array([5, 2, 2])
PENALTIES = {"SCAD": "scad", "lasso": "lasso", "CR": penreg.AdaptiveLasso("cr"), "PCR": penreg.AdaptiveLasso("pcr")}
SOLVERS = ("cyclic", "homotopy")
LOSSES = {"deviance": "binomial", "exponential": "adaboost"}


def draw(rng: np.random.Generator, n: int, p: int) -> Data:
    """Uniform columns: a trend, and others from normals with the correlation 0.2. The counts are negative binomial."""
    X = ndtr(np.sqrt(0.2) * rng.normal(size=(n, 1)) + np.sqrt(0.8) * rng.normal(size=(n, p))) - 0.5
    X[:, 0] = np.arange(1, n + 1) / n - 0.5
    return X, rng.negative_binomial(np.exp(TRUTH[0] + X[:, :2] @ TRUTH[1:]), 0.5)


def count_fit(training: Data, validation: Data, method: str, solver: str = "cyclic") -> Any:
    """The intercept and slopes of one method. The oracle knows which columns matter."""
    X, y = training
    if method == "oracle":
        return np.append(penreg.glm_fit(X[:, :2], y, "quasipoisson", "none").params, np.zeros(X.shape[1] - 2))
    rule = penreg.Holdout(validation)
    return penreg.glm_fit(X, y, "quasipoisson", PENALTIES[method], select=rule, solver=solver).params.to_numpy()


def counts(n: int, p: int, replicates: int) -> Iterator[Row]:
    rng, truth = np.random.default_rng([2, n, p]), np.append(TRUTH, np.zeros(p - 2))
    for _ in range(replicates):
        training, validation, (X, y) = (draw(rng, rows, p) for rows in (n, n, 5000))
        for method in (*PENALTIES, "oracle"):
            params = count_fit(training, validation, method)
            yield {
                "case": f"{n} x {p}",
                "method": method,
                "L1 error": np.abs(params - truth).sum(),
                "test error": kl_div(y, np.exp(params[0] + X @ params[1:])).mean(),
                "correct zeros": (params[3:] == 0).sum(),
                "correct nonzeros": (params[:3] != 0).sum(),
            }


def race(n: int, p: int, replicates: int) -> Iterator[Row]:
    rng = np.random.default_rng([2, n, p])
    for _ in range(replicates):
        data = draw(rng, n, p), draw(rng, n, p)
        for method in PENALTIES:
            params, seconds = zip(*(timed(count_fit, *data, method, solver) for solver in SOLVERS), strict=True)
            times = dict(zip(SOLVERS, seconds, strict=True))
            yield {"case": f"{n} x {p}", "method": method, **times, "gap": np.abs(params[0] - params[1]).max()}


def classify(data: pd.DataFrame, loss: str, method: str, split: int, solver: str = "cyclic") -> Row:
    """Train on a random two thirds of the rows, tuned by 3-fold cross-validation, and test on the rest."""
    training = data.sample(frac=2 / 3, random_state=split)
    test = data.drop(training.index)
    # The classes can be separated, so the grid stops short of that; SCAD, which stops shrinking, gets there sooner.
    grid = {"n_lam": 30, "lam_min_ratio": 0.05 if method == "SCAD" else 0.01}
    options = {"select": penreg.CV(3, "misclass"), "solver": solver, "seed": split, **grid}
    fit, seconds = timed(penreg.glm, "abnormal ~ .", training, LOSSES[loss], PENALTIES[method], **options)
    errors = fit.predict(test, "class") != test["abnormal"]
    return {"case": loss, "method": method, "error": errors.mean(), "selected": len(fit.selected), "seconds": seconds}


def arrhythmia_splits(data: pd.DataFrame, replicates: int) -> Iterator[Row]:
    for loss, (method, divisor) in product(LOSSES, {"SCAD": 6, "lasso": 2, "CR": 2, "PCR": 6}.items()):
        for split in range(share(replicates, divisor)):
            yield classify(data, loss, method, split)


def arrhythmia_race(data: pd.DataFrame, replicates: int) -> Iterator[Row]:
    for loss, method, split in product(LOSSES, ("lasso", "CR"), range(replicates)):
        rows = {solver: classify(data, loss, method, split, solver) for solver in SOLVERS}
        times = {solver: row["seconds"] for solver, row in rows.items()}
        yield rows["homotopy"] | times | {"gap": abs(rows["cyclic"]["error"] - rows["homotopy"]["error"])}


def main(quick: bool = False, replicates: int | None = None, arrhythmia: Path | None = None) -> dict[str, pd.DataFrame]:
    """Print the tables, and return their means."""
    replicates, sizes = replicates or (4 if quick else 30), SIZES[:1] if quick else SIZES
    tables = {
        "counts": report(
            "Table 1: overdispersed counts. The L1 error and the 3 nonzeros include the intercept",
            [row for n, p in sizes for row in counts(n, p, replicates)],
            {"L1 error": 3, "test error": 3, "correct zeros": 1, "correct nonzeros": 2},
            "bregman_counts",
        ),
        "race": report(
            "Table 2: CPU seconds for one tuned fit, and the largest gap between the two solvers' coefficients",
            [row for n, p in sizes for row in race(n, p, share(replicates, 30))],
            {"cyclic": 3, "homotopy": 3, "gap": 8},
            "bregman_counts",
        ),
    }
    if arrhythmia is None:
        print("Tables 3 and 4 need --arrhythmia.\n")
        return tables
    data = pd.read_csv(arrhythmia)
    return tables | {
        "arrhythmia": report(
            "Table 3: arrhythmia, the share of test rows misclassified",
            arrhythmia_splits(data, replicates),
            {"error": 3, "selected": 1, "seconds": 2},
            "bregman_arrhythmia",
        ),
        "arrhythmia race": report(
            "Table 4: arrhythmia, CPU seconds for one tuned fit, and the gap between the two solvers' test errors",
            arrhythmia_race(data, share(replicates, 30)),
            {"cyclic": 2, "homotopy": 2, "gap": 3},
        ),
    }


if __name__ == "__main__":
    run(main, __doc__, arrhythmia="a CSV file of the response `abnormal` and the predictors")
