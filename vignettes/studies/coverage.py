"""How often do 95% intervals hold the true slope?

The gaussian and logistic designs are Examples 1 and 2 of the adaptive-lasso paper: eight standard normal columns with
the correlations 0.5 ** |j - k|, and the slopes (3, 1.5, 0, 0, 2, 0, 0, 0). The wide designs add idle columns.

    python vignettes/studies/coverage.py [--quick]
"""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from montecarlo import decaying, normal_rows, with_errors
from scipy.special import expit

import penreg


class Design(NamedTuple):
    family: str
    n: int
    p: int
    replicates: int

    @property
    def slopes(self) -> np.ndarray:
        return np.append([3, 1.5, 0, 0, 2], np.zeros(self.p - 5))

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        X = normal_rows(rng, self.n, self.p, decaying(self.p))
        eta = X @ self.slopes
        return X, eta + rng.normal(size=self.n) if self.family == "gaussian" else rng.binomial(1, expit(eta))


DESIGNS = [
    Design("gaussian", 50, 8, 400),
    Design("gaussian", 100, 8, 400),
    Design("binomial", 200, 8, 400),
    Design("binomial", 300, 8, 400),
    Design("gaussian", 100, 300, 100),
    Design("binomial", 300, 200, 100),
]


def coverage(result: Any, slopes: np.ndarray) -> dict[str, float]:
    """The share of the intervals that cover, and their mean width. A slope without an interval does not count."""
    ends = result.conf_int().iloc[1:].set_axis(["lower", "upper"], axis=1)
    covers = ((ends.lower <= slopes) & (slopes <= ends.upper)).astype(float).where(ends.lower.notna())
    width = (ends.upper - ends.lower)[slopes != 0].mean()
    return {
        "all": covers.mean(),
        "active": covers[slopes != 0].mean(),
        "idle": covers[slopes == 0].mean(),
        "width": width,
    }


def replicates(design: Design, count: int) -> Iterator[dict[str, Any]]:
    rng = np.random.default_rng([design.n, design.p])
    for _ in range(count):
        X, y = design.draw(rng)
        for penalty in ("lasso", "alasso"):
            fit = penreg.glm_fit(X, y, design.family, penalty)
            labels = {"design": f"{design.family} {design.n} x {design.p}", "penalty": penalty}
            # Wald intervals exist for the selected columns only, so only the active ones compare.
            yield labels | {"interval": "Wald"} | coverage(fit, design.slopes) | {"all": np.nan, "idle": np.nan}
            yield labels | {"interval": "debiased"} | coverage(fit.debiased(), design.slopes)


def main(quick: bool = False) -> pd.DataFrame:
    """Print the mean coverages with their Monte Carlo standard errors, and return the means."""
    counts = [design.replicates // 40 if quick else design.replicates for design in DESIGNS]
    rows = [row for design, count in zip(DESIGNS, counts, strict=True) for row in replicates(design, count)]
    groups = pd.DataFrame(rows).groupby(["design", "penalty", "interval"], sort=False)
    means, errors = groups.mean(), groups.sem()
    table = means.apply(lambda column: with_errors(column, errors[column.name]))
    print("Coverage of 95% intervals, and the width of the active slopes' (Monte Carlo standard error)\n")
    print(table.to_string(), end="\n\n")
    return means


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="How often do 95% intervals hold the true slope?")
    parser.add_argument("--quick", action="store_true", help="run a few replicates only")
    main(parser.parse_args().quick)
