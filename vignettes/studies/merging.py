"""How often are the levels, or the classes, merged just as they truly are?

Levels: least squares on a factor of nine equally common levels, with the effects 0, 0.5 and 1 for three each, and
standard normal noise. Classes: six equally common classes in three pairs of neighbours. The two of a pair have the
same distribution, which is normal in two columns, about a corner of a triangle with sides of 3.

    python vignettes/studies/merging.py [--quick]
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from montecarlo import with_errors

import penreg

SIZES = (100, 400, 1600)
CORNERS = np.sqrt(3) * np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(3) * 2 * np.pi / 3])


def outcome(method: str, fit: penreg.Results, effects: np.ndarray, truth: np.ndarray) -> dict[str, Any]:
    """`effects` is shaped (λ, levels or classes, coefficients)."""
    is_true = ((effects[:, :, None] == effects[:, None]).all(axis=3) == (truth[:, None] == truth)).all(axis=(1, 2))
    return {"method": method, "chosen": is_true[fit.path.lam == fit.lam].any(), "on the path": is_true.any()}


def levels(rng: np.random.Generator, n: int) -> Iterator[dict[str, Any]]:
    truth, level = np.arange(9) // 3, np.arange(n) % 9
    data = {"level": level, "y": rng.normal(truth[level] / 2)}
    for method, term, penalty in [
        ("levels", "factor", "levels"),
        ("levels, ordered", "ordered", "levels"),
        ("levels, not adaptive", "factor", penreg.FusedLevels(adaptive=False)),
    ]:
        fit = penreg.glm(f"y ~ {term}(level)", data, penalty=penalty)
        yield outcome(method, fit, fit.path.params.assign(Intercept=0.0).to_numpy()[:, :, None], truth)


def classes(rng: np.random.Generator, n: int) -> Iterator[dict[str, Any]]:
    truth, y = np.arange(6) // 2, np.arange(n) % 6
    X, rule = rng.normal(CORNERS[truth[y]]), penreg.CV(5, rule="1se")
    for family in ("hinge", "hinge_llw"):
        fit = penreg.glm_fit(X, y, family, penreg.FusedClasses(0.1), n_lam=16, lam_min_ratio=0.03, select=rule)
        yield outcome(f"classes, {family}", fit, fit.path.params.to_numpy().reshape(len(fit.path), 6, -1), truth)


def replicates(count: int, sizes: tuple[int, ...]) -> Iterator[dict[str, Any]]:
    for n in sizes:
        rng = np.random.default_rng(n)
        for _ in range(count):
            yield from (row | {"n": n} for row in (*levels(rng, n), *classes(rng, n)))


def main(quick: bool = False) -> pd.DataFrame:
    """Print the shares with their Monte Carlo standard errors, and return the shares."""
    groups = pd.DataFrame(replicates(4, SIZES[1:2]) if quick else replicates(100, SIZES)).groupby(
        ["method", "n"], sort=False
    )
    means, errors = groups.mean(), groups.sem()
    print("The share of replicates with the true grouping (Monte Carlo standard error)\n")
    print(means.apply(lambda column: with_errors(column, errors[column.name])).unstack(sort=False).to_string())
    return means


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="How often are levels or classes merged as they truly are?")
    parser.add_argument("--quick", action="store_true", help="run a few replicates only")
    main(parser.parse_args().quick)
