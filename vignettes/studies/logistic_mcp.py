"""The logistic lasso, elastic net and MCP: Tables 1 and 2.

80 rows of 120 independent normal columns have the slopes (0, 0, 6, 5, -5, 0, ...). As in the paper, λ has the
fewest errors on the test rows themselves, which flatters every method; "fresh errors" are in 200 other rows.

    python vignettes/studies/logistic_mcp.py [--quick] [--replicates 200]
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from montecarlo import Data, Row, report, run
from scipy.special import expit

import penreg

SLOPES = np.append([0, 0, 6, 5, -5], np.zeros(115))
PENALTIES = {"lasso": "lasso", "elastic net": penreg.ElasticNet(0.5), "MCP": penreg.MCP(3)}


def draw(rng: np.random.Generator, n: int) -> Data:
    X = rng.normal(size=(n, len(SLOPES)))
    return X, rng.binomial(1, expit(X @ SLOPES))


def simulate(test_rows: int, replicates: int) -> Iterator[Row]:
    rng = np.random.default_rng([3, test_rows])
    for _ in range(replicates):
        training, test, fresh = (draw(rng, n) for n in (80, test_rows, 200))
        for method, penalty in PENALTIES.items():
            fit = penreg.glm_fit(*training, "binomial", penalty, select=penreg.Holdout(test, "misclass"))
            errors, fresh_errors = ((fit.predict(X, "class") != y).sum() for X, y in (test, fresh))
            selected = fit.params.to_numpy()[1:] != 0
            yield {
                "case": f"{test_rows} test rows",
                "method": method,
                "errors": errors,
                "true": selected[SLOPES != 0].sum(),
                "false": selected[SLOPES == 0].sum(),
                "lam": fit.lam,
                "fresh errors": fresh_errors,
            }


def main(quick: bool = False, replicates: int | None = None) -> pd.DataFrame:
    """Print the table, and return its means."""
    replicates = replicates or (4 if quick else 200)
    return report(
        "Tables 1 and 2: errors in the test rows, and the true and false predictors selected",
        [row for test_rows in (200, 30) for row in simulate(test_rows, replicates)],
        {"errors": 1, "true": 2, "false": 1, "lam": 3, "fresh errors": 1},
        "logistic_mcp",
    )


if __name__ == "__main__":
    run(main, __doc__)
