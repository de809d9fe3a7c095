"""The adaptive lasso for generalized linear models: Tables 1 to 7, and the coverage of three kinds of interval.

Eight standard normal columns have the correlations 0.5 ** |j - k| and the slopes (3, 1.5, 0, 0, 2, 0, 0, 0).

    python vignettes/studies/adaptive_lasso.py [--quick] [--replicates 200]
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from montecarlo import KEYS, Row, decaying, normal_rows, report, run
from scipy.special import expit

import penreg

SLOPES = np.array([3, 1.5, 0, 0, 2, 0, 0, 0])
ACTIVE, IDLE = np.flatnonzero(SLOPES), np.flatnonzero(SLOPES == 0)
CASES = [("gaussian", 50), ("gaussian", 100), ("binomial", 200), ("binomial", 300)]
MEANS = {"gaussian": lambda eta: eta, "binomial": expit}
METHODS: dict[str, dict[str, Any]] = {
    "MLE": {"penalty": "none"},
    "lasso BIC": {"penalty": "lasso", "select": "bic"},
    "adaptive BIC": {"penalty": "alasso", "select": "bic"},
    "lasso GCV": {"penalty": "lasso", "select": "gcv"},
    "adaptive GCV": {"penalty": "alasso", "select": "gcv"},
}


def covered(result: Any) -> float:
    """The share of the active slopes that lie in their 95% intervals. One that is not selected is a miss."""
    lower, upper = result.conf_int().to_numpy()[1:].T
    return ((lower <= SLOPES) & (upper >= SLOPES))[ACTIVE].mean()


def measure(fit: Any, lqa: Any) -> Row:
    """What one data set gives. `lqa` is the same fit with the paper's standard errors."""
    slopes = fit.params.to_numpy()[1:]
    return {
        "correct zeros": (slopes[IDLE] == 0).sum(),
        "wrong zeros": (slopes[ACTIVE] == 0).sum(),
        **{f"x{j + 1}": 100 * (slopes[j] != 0) for j in IDLE},
        "slope": ACTIVE + 1,
        "estimate": slopes[ACTIVE],
        "delta SE": fit.bse.to_numpy()[1:][ACTIVE],
        "lqa SE": lqa.bse.to_numpy()[1:][ACTIVE],
        "delta": covered(fit),
        "lqa": covered(lqa),
        "debiased": covered(fit.debiased()),
    }


def simulate(family: str, n: int, replicates: int) -> Iterator[Row]:
    rng, mean = np.random.default_rng([1, n]), MEANS[family]
    for _ in range(replicates):
        X, new = (normal_rows(rng, rows, 8, decaying(8)) for rows in (n, 1000))
        y = rng.normal(X @ SLOPES) if family == "gaussian" else rng.binomial(1, mean(X @ SLOPES))
        errors = {}
        for method, options in METHODS.items():
            fit, lqa = (penreg.glm_fit(X, y, family, sandwich=kind, **options) for kind in ("delta", "lqa"))
            errors[method] = np.mean((fit.predict(new) - mean(new @ SLOPES)) ** 2)
            labels = {"case": f"{family} {n}", "method": method}
            yield labels | {"model error": errors[method] / errors["MLE"]} | measure(fit, lqa)


def by_slope(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each active slope. Its `SD` averages to the estimates' standard deviation, by the delta method."""
    numbers = ["estimate", "delta SE", "lqa SE"]
    rows = rows.explode(["slope", *numbers], ignore_index=True).astype(dict.fromkeys(numbers, float))
    rows = rows.sort_values("slope", kind="stable").assign(case=rows["case"] + " b" + rows["slope"].astype(str))
    estimates = rows.groupby(KEYS)["estimate"]
    spread, count = estimates.transform("std"), estimates.transform("size")
    squares = (rows["estimate"] - estimates.transform("mean")) ** 2 * count / (count - 1)
    return rows.assign(SD=(squares + spread**2) / (2 * spread))


def retinopathy() -> Iterator[Row]:
    data = penreg.datasets.load("wesdr")
    fits = {method: penreg.glm("ret ~ .", data, "binomial", **options) for method, options in METHODS.items()}
    for name in ("dur", "gly", "bmi"):
        for method, fit in fits.items():
            yield {"case": name, "method": method, "estimate": fit.params[name], "SE": fit.bse[name]}


def main(quick: bool = False, replicates: int | None = None) -> dict[str, pd.DataFrame]:
    """Print the tables, and return their means."""
    replicates = replicates or (3 if quick else 200)
    rows = pd.DataFrame([row for family, n in CASES for row in simulate(family, n, replicates)])
    penalized = rows[rows["method"] != "MLE"]
    return {
        "selection": report(
            "Tables 1 and 4: model error relative to the MLE's, and zeros among the 5 idle and the 3 active slopes",
            penalized,
            {"model error": 2, "correct zeros": 2, "wrong zeros": 2},
            "adaptive_selection",
        ),
        "frequencies": report(
            "Tables 2 and 5: how often each idle column is selected, in percent",
            penalized,
            {f"x{j + 1}": 0 for j in IDLE},
            "adaptive_selection",
        ),
        "estimates": report(
            "Tables 3 and 6: the estimates of b1 = 3, b2 = 1.5 and b5 = 2, their spread, and their standard errors",
            by_slope(rows),
            {"estimate": 3, "SD": 3, "delta SE": 3, "lqa SE": 3},
            "adaptive_estimates",
        ),
        "coverage": report("Coverage of the active slopes' 95% intervals", rows, {"delta": 3, "lqa": 3, "debiased": 3}),
        "retinopathy": report(
            "Table 7: retinopathy, on 3 of the paper's 14 predictors",
            retinopathy(),
            {"estimate": 3, "SE": 3},
            "adaptive_retinopathy",
        ),
    }


if __name__ == "__main__":
    run(main, __doc__)
