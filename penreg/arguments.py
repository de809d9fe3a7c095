"""Checking the arguments of a fit, once, and turning the names in them into positions."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import Design, is_dask
from penreg.design.frames.table import is_table
from penreg.errors import check_count, check_number, match_option
from penreg.families import Family
from penreg.inference.sandwich import COV_TYPES, LEVERAGE_POWERS
from penreg.parallel import Workers
from penreg.penalties import Penalty, as_penalty
from penreg.solvers.choice import SOLVERS, check_offered
from penreg.spec import Spec


class Unnamed(str):
    """A default, which can be told from the same text as a user wrote it."""


DEFAULT_PENALTY = Unnamed("lasso")


def check_order(first: Any, data: Any, family: Any, penalty: Any) -> None:
    """Refuse arguments that stand in each other's places, as R's order of them leads to."""
    if isinstance(data, str) and "~" in data and is_table(first):
        raise TypeError("The formula comes before the data: write glm(formula, data).")
    if isinstance(data, str | Family) and (is_table(family) or is_dask(family)):
        raise TypeError("The data comes before the family: write glm(formula, data, family).")
    if isinstance(family, Penalty):
        raise TypeError("The third argument is the family, but this is a penalty. Name it: penalty=...")
    if isinstance(penalty, Family):
        raise TypeError("The fourth argument is the penalty, but this is a family. Name it: family=...")


def read_spec(design: Design, family: Family, given: Mapping[str, Any]) -> Spec:
    """Return the specification that the keyword arguments of `glm` give."""
    sample = design.sample
    family = family.suited(sample.responses[0])
    family.check(*sample.responses)
    factors, lams = _factors(design, given["penalty_factor"], given["unpenalized"]), _lams(given["lam"])
    ratio = given["lam_min_ratio"]
    spec = Spec(
        family=family,
        penalty=as_penalty(given["penalty"]).named(design, factors, design.response.labels or ()),
        factors=factors,
        intercept=design.intercept,
        bounds=_bounds(design, given["bounds"], np.isinf(factors) | (sample.moments.sd == 0)),
        standardize=_switch("standardize", given["standardize"]),
        lams=lams,
        n_lam=check_count("n_lam", given["n_lam"]),
        lam_min_ratio=None if ratio is None else check_number("lam_min_ratio", ratio, 0, 1, strict=True),
        solver=match_option("solver", given["solver"], SOLVERS),
        tol=check_number("tol", given["tol"], 0, 1, strict=True),
        max_iter=check_count("max_iter", given["max_iter"]),
        cov_type=_cov_type(design, family, given["cov_type"]),
        sandwich=match_option("sandwich", given["sandwich"], ("delta", "lqa")),
        seed=read_seed(given["seed"]),
        workers=read_workers(given["n_jobs"], given["progress"]),
    )
    check_offered(spec)
    return spec


def read_workers(n_jobs: Any, progress: Any) -> Workers:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, -1 for one on each core, or None, not {n_jobs!r}.")
    return Workers(int(n_jobs) if n_jobs else None, None if progress is None else _switch("progress", progress))


def read_seed(seed: Any) -> int:
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return check_count("seed", seed, 0)


def _switch(argument: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | numbers.Integral):
        raise ValueError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def _numbers(argument: str, values: Any) -> Array:
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        raise ValueError(f"{argument} must hold numbers, and {values!r:.60} does not.") from None


def _lams(lam: Any) -> Array | None:
    if lam is None:
        return None
    lams = _numbers("lam", lam)
    if isinstance(lam, bool) or lams.ndim > 1 or not lams.size or not (np.isfinite(lams) & (lams >= 0)).all():
        raise ValueError(f"lam must be a number of at least 0, a list of such numbers, or None, not {lam!r:.60}.")
    return -np.sort(-lams.ravel())


def _by_name(given: Any) -> Mapping[Any, Any] | None:
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        return given.to_dict()
    return given if isinstance(given, Mapping) else None


def _positions(design: Design, name: Any, argument: str) -> list[int]:
    is_intercept = design.intercept and name == "Intercept" and name not in design.columns
    return [] if is_intercept else list(design.positions(name, argument))


def _factors(design: Design, given: Any, unpenalized: Any) -> Array:
    factors = np.ones(design.sample.p)
    if (named := _by_name(given)) is not None:
        for name, value in named.items():
            columns, values = _positions(design, name, "penalty_factor"), _numbers("penalty_factor", value)
            if values.shape not in ((), (len(columns),)):
                raise ValueError(f"penalty_factor for {name!r} must be one number, or one for each of its columns.")
            factors[columns] = values
    elif given is not None:
        factors = _numbers("penalty_factor", given)
        if factors.shape != (design.sample.p,):
            raise ValueError(
                f"penalty_factor has {factors.size} numbers, but the model has {design.sample.p} columns besides the "
                "intercept. Give one for each, or a mapping from terms to numbers."
            )
    if given is not None and not (factors >= 0).all():
        name = design.columns[np.argmin(factors >= 0)]
        raise ValueError(f"penalty_factor for {name!r} is negative or missing. Use 0 for no penalty, and inf to drop.")
    for name in () if unpenalized is None else [unpenalized] if np.isscalar(unpenalized) else unpenalized:
        factors[_positions(design, name, "unpenalized")] = 0
    return factors


def _in_order(design: Design, end: Any, columns: Any) -> Any:
    """A Series of bounds that is labelled with the model's columns goes by name."""
    if not (isinstance(end, pd.Series) and any(label in end.index for label in design.columns)):
        return end
    return end.reindex(np.array(design.columns, object)[columns]).to_numpy(float)


def _bounds(design: Design, given: Any, left_out: Array) -> tuple[Array, Array] | None:
    if given is None:
        return None
    lower, upper = np.full((2, design.sample.p), [[-np.inf], [np.inf]])
    named = _by_name(given)
    if isinstance(given, pd.DataFrame):
        named = dict(zip(given.index, given.to_numpy().tolist(), strict=True))
    for name, pair in {None: given}.items() if named is None else named.items():
        columns = slice(None) if named is None else list(design.positions(name, "bounds"))
        try:
            low, high = (_in_order(design, end, columns) for end in ([pair] if isinstance(pair, str) else pair))
            lower[columns], upper[columns] = -np.inf if low is None else low, np.inf if high is None else high
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds must be (lower, upper), with None for no bound, or a mapping to such pairs, not {pair!r:.60}."
            ) from None
    if (lacking := np.isnan([lower, upper]).any(axis=0)).any():
        raise ValueError(f"A bound for {design.columns[lacking.argmax()]!r} is missing. Use ±inf for no bound.")
    if not (valid := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        j = np.argmin(valid)
        raise ValueError(f"bounds for {design.columns[j]!r} leave no room: ({lower[j]:g}, {upper[j]:g}).")
    if (unmet := left_out & ((lower > 0) | (upper < 0))).any():
        raise ValueError(
            f"The column {design.columns[unmet.argmax()]!r} is constant or has an infinite penalty_factor, so its "
            "coefficient is 0, which its bounds forbid. Drop the column, or widen its bounds."
        )
    return (lower, upper) if np.isfinite([lower, upper]).any() else None


def _cov_type(design: Design, family: Family, given: Any) -> str:
    has_clusters = design.sample.cluster is not None
    default = "cluster" if has_clusters else family.default_cov_type
    cov_type = default if given is None else match_option("cov_type", given, COV_TYPES)
    if cov_type == "cluster" and (not has_clusters or design.sample.n_clusters < 2):
        raise ValueError(
            "cov_type='cluster' needs cluster=, a column or labels that put the rows in two or more groups."
        )
    if cov_type in LEVERAGE_POWERS and design.sample.responses[0].ndim > 1:
        raise ValueError(f"{cov_type=} needs one leverage a row, which {family.name} lacks. Use 'HC0' or 'HC1'.")
    return cov_type
