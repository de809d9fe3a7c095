"""The L1L∞ penalty for regression (Tables 5.1 and 6.1) and for support vector machines (Tables 5.2 to 5.4).

"best" is the dissertation's oracle, the tuning with the least error on the test rows themselves.

    python vignettes/studies/l1linf.py [--quick] [--replicates 48] [--leukemia leukemia.csv.gz]
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from montecarlo import Data, Row, constant, decaying, normal_rows, report, run, share

import penreg

Draw = Callable[[np.random.Generator, int], Data]

REGRESSIONS = {
    "L1Linf": "l1linf",
    "elastic net": penreg.ElasticNet([1, 0.8, 0.5, 0.2, 0.05]),
    "lasso": "lasso",
    "Linf": "linf",
}
MACHINES = {"L1Linf": penreg.L1Linf([1, 0.5, 0.2, 0.05, 0]), "lasso": "lasso", "ridge": "ridge", "Linf": "linf"}
GRID = 30  # values of λ wherever a rule fits the path again and again
CROSS_VALIDATION = {"select": penreg.CV(5, "misclass"), "n_lam": GRID}


def linear(correlations: np.ndarray, slopes: Any, sigma: float, rng: np.random.Generator, n: int) -> Data:
    X = normal_rows(rng, n, len(slopes), correlations)
    return X, rng.normal(X @ slopes, sigma)


def cubic(rng: np.random.Generator, n: int) -> Data:
    X = (normal_rows(rng, n, 5, constant(5, 0.5))[:, :, None] ** [1, 2, 3]).reshape(n, 15)
    return X, rng.normal(X[:, 3:6].sum(axis=1) + X[:, 9:12] @ [2 / 3, -1, 1 / 3], 3)


def proxies(rng: np.random.Generator, n: int) -> Data:
    """Table 6.1: nine noisy multiples of the one column that matters."""
    X = rng.uniform(-10, 10, (n, 1)) * np.column_stack([np.ones(n), rng.normal(3, 1, (n, 9))])
    return X, rng.normal(3 * X[:, 0], np.sqrt(3))


def classes(correlations: np.ndarray, shift: float, p: int, rng: np.random.Generator, n: int) -> Data:
    X, y = normal_rows(rng, n, p, correlations), np.repeat([1, -1], n // 2)
    X[:, :5] += shift * y[:, None]
    return X, y


EXAMPLES: dict[str, Draw] = {
    "Example 1": partial(linear, decaying(10), [3, -1.5, 0, 0, 1, 0, 0, 0, 2, 0], 3),
    "Example 2": partial(linear, decaying(10), np.full(10, 0.85), 3),
    "Example 3": partial(linear, constant(20, 0.5), np.repeat([0, 2, 0, 2], 5), 9),
    "Example 4": cubic,
    "Example 5": partial(linear, decaying(200), np.repeat([3, -1.5, 1, 2, 0], [5, 5, 5, 5, 180]), 3),
    "proxies": proxies,
}
CLASS_EXAMPLES: dict[str, Draw] = {
    f"Example {number} p={p}": partial(classes, correlations, shift, p)
    for number, correlations, shift in [(1, np.eye(5), 0.5), (2, constant(5, 0.8), 1), (3, decaying(5, 0.8), 1)]
    for p in (10, 300)
}


def tuning(name: str, test: Data, draws: int, metric: str) -> dict[str, Any]:
    options: dict[str, dict[str, Any]] = {
        "best": {"select": penreg.Holdout(test, metric)},
        "GDF": {"select": penreg.GDF(draws), "n_lam": GRID},
        "CV": CROSS_VALIDATION,
    }
    return options[name]


def regressions(example: str, rule: str, replicates: int, draws: int) -> Iterator[Row]:
    rng = np.random.default_rng([5, list(EXAMPLES).index(example)])
    for seed in range(replicates):
        (X, y), test = (EXAMPLES[example](rng, n) for n in (50, 1000))
        for method, penalty in REGRESSIONS.items():
            fit = penreg.glm_fit(X, y, penalty=penalty, seed=seed, **tuning(rule, test, draws, "mse"))
            sizes = np.abs(fit.params.to_numpy()[1:]) * X.std(axis=0)
            yield {
                "case": f"{example} {rule}",
                "method": method,
                "test error": np.mean((test[1] - fit.predict(test[0])) ** 2),
                "distinct": len(np.unique(sizes[sizes > 0].round(8))),
            }


def machines(case: str, training: Data, test: Data, options: Mapping[str, Any]) -> Iterator[Row]:
    for method, penalty in MACHINES.items():
        fit = penreg.glm_fit(*training, "hinge", penalty, **options)
        wrong = fit.predict(test[0], "class").to_numpy() != test[1]
        measures = {"test error": wrong.mean(), "errors": wrong.sum(), "genes": len(fit.selected)}
        yield {"case": case, "method": method, **measures}


def simulated_machines(example: str, rule: str, replicates: int, draws: int) -> Iterator[Row]:
    rng = np.random.default_rng([6, list(CLASS_EXAMPLES).index(example)])
    for seed in range(replicates):
        training, test = (CLASS_EXAMPLES[example](rng, n) for n in (50, 10_000))
        options = tuning(rule, test, draws, "misclass") | {"seed": seed}
        yield from machines(f"{example} {rule}", training, test, options)


def breast_cancer(replicates: int) -> Iterator[Row]:
    data = penreg.datasets.load("breast_cancer").dropna()
    X, y = data.drop(columns="class").to_numpy(float), data["class"].to_numpy()
    for seed in range(replicates):
        halves = np.array_split(np.random.default_rng([7, seed]).permutation(len(y)), 2)
        training, test = ((X[rows], y[rows]) for rows in halves)
        yield from machines("breast cancer CV", training, test, CROSS_VALIDATION | {"seed": seed})
        yield from machines("breast cancer best", training, test, {"select": penreg.Holdout(test, "misclass")})


def leukemia_machines(file: Path, replicates: int) -> Iterator[Row]:
    """Levels are held between 100 and 16,000, and the 1,059 genes whose logarithms vary most in training are kept."""
    data = pd.read_csv(file)
    trains, y = (data.pop("split") == "train").to_numpy(), data.pop("type").to_numpy()
    X = np.log10(data.to_numpy(float).clip(100, 16_000))
    X = X[:, np.argsort(-X[trains].var(axis=0), kind="stable")[:1059]]
    training, test = ((X[rows], y[rows]) for rows in (trains, ~trains))
    for seed in range(replicates):  # only the folds change
        yield from machines("leukemia", training, test, CROSS_VALIDATION | {"seed": seed})


def main(quick: bool = False, replicates: int | None = None, leukemia: Path | None = None) -> dict[str, pd.DataFrame]:
    """Print the tables, and return their means."""
    replicates, draws = replicates or (2 if quick else 48), 3 if quick else 20
    plans = [(name, *rule) for name in EXAMPLES for rule in (("best", 1), ("GDF", 8))]
    shares = dict.fromkeys(CLASS_EXAMPLES, 12) | {"Example 1 p=10": 3}  # the one with independent figures
    class_plans = [(name, rule, k) for name, k in shares.items() for rule in ("GDF", "CV", "best")]
    if quick:
        plans, class_plans = [(name, "best", 2) for name in EXAMPLES] + plans[1:2], class_plans[:3]
    tables = {
        "regression": report(
            "Tables 5.1 and 6.1 (proxies): squared error on 1,000 test rows, and the distinct nonzero sizes of slopes",
            [row for name, rule, k in plans for row in regressions(name, rule, share(replicates, k), draws)],
            {"test error": 2, "distinct": 1},
            "l1linf_regression",
        ),
        "machines": report(
            "Table 5.2: support vector machines, the share of 10,000 test rows misclassified",
            [
                row
                for name, rule, k in class_plans
                for row in simulated_machines(name, rule, share(replicates, k), draws)
            ],
            {"test error": 3},
            "l1linf_svm",
        ),
        "breast cancer": report(
            "Table 5.3: breast cancer, in random halves",
            breast_cancer(share(replicates, 3)),
            {"test error": 3},
            "l1linf_svm",
        ),
    }
    if leukemia is None:
        print("Table 5.4 needs --leukemia.\n")
        return tables
    rows = leukemia_machines(leukemia, share(replicates, 24))
    title = "Table 5.4: leukemia, errors in 34 test samples"
    return tables | {"leukemia": report(title, rows, {"errors": 1, "genes": 0}, "l1linf_svm")}


if __name__ == "__main__":
    run(main, __doc__, leukemia="a CSV file of `split` (train or test), `type` and the genes' levels")
