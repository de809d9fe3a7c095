"""Does `mfdr()` expect as many false selections as there are?

Of 100 standard normal columns on 2,000 rows, 6 have slopes of ±0.5. The other 94 are noise, and unrelated to those 6.
Among themselves they are independent, or have the correlations 0.8 ** |j - k|.

    python vignettes/studies/mfdr.py [--quick]
"""

import argparse
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from montecarlo import with_errors
from scipy.special import expit

import penreg

N, SIGNALS, NOISE = 2000, 6, 94
CORRELATIONS = {"independent": 0.0, "correlated": 0.8}
LAMS = {"gaussian": 0.046, "binomial": 0.02, "cox": 0.039}  # at which about 4 are expected to be false


def draw(rng: np.random.Generator, family: str, correlation: float) -> tuple[np.ndarray, np.ndarray]:
    X = rng.normal(size=(N, SIGNALS + NOISE))
    for j in range(SIGNALS + 1, SIGNALS + NOISE):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    eta = X[:, :SIGNALS] @ (0.5 * (-1.0) ** np.arange(SIGNALS))
    if family == "cox":
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(4, N)
        return X, np.column_stack([np.minimum(event, censoring), event < censoring])
    return X, eta + rng.normal(size=N) if family == "gaussian" else rng.binomial(1, expit(eta))


def replicates(count: int) -> Iterator[dict[str, Any]]:
    rng = np.random.default_rng(0)
    for family, noise, _ in product(LAMS, CORRELATIONS, range(count)):
        X, y = draw(rng, family, CORRELATIONS[noise])
        for penalty in ("lasso", "mcp"):
            fit = penreg.glm_fit(X, y, family, penalty, lam=LAMS[family])
            expected, false = fit.mfdr()["expected_false"].item(), np.count_nonzero(fit.params.iloc[-NOISE:])
            yield {"family": family, "penalty": penalty, "noise": noise, "expected": expected, "false": false}


def main(quick: bool = False) -> pd.DataFrame:
    """Print the mean counts with their Monte Carlo standard errors, and return the means."""
    groups = pd.DataFrame(replicates(12 if quick else 200)).groupby(["family", "penalty", "noise"], sort=False)
    means, errors = groups.mean(), groups.sem()
    print("False selections (Monte Carlo standard error)\n")
    print(means.apply(lambda column: with_errors(column, errors[column.name])).unstack(sort=False).to_string())
    return means


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Does mfdr() expect as many false selections as there are?")
    parser.add_argument("--quick", action="store_true", help="run a few replicates only")
    main(parser.parse_args().quick)
