"""The two ways in: a formula with its data, or arrays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.arguments import DEFAULT_PENALTY, Unnamed, check_order, read_spec
from penreg.design import Design, caller_context, from_arrays, is_dask
from penreg.design.extras import PER_ROW
from penreg.errors import refuse_unknown
from penreg.families import Family, FamilyLike, as_family
from penreg.fitted import Trained
from penreg.fitted.call import Call
from penreg.hints import (
    Bounds,
    ColumnLike,
    DataLike,
    FormulaLike,
    MatrixLike,
    Numbers,
    PerColumn,
    PerRow,
)
from penreg.parallel.blas_threads import blas_threads_for
from penreg.penalties import PenaltyLike, as_penalty
from penreg.results import Results
from penreg.selection import RuleLike, as_rule
from penreg.selection.pilots import PilotFits
from penreg.selection.scale import with_own_scale
from penreg.selection.tuning import tune
from penreg.slips import LASSO_BY_DEFAULT, check_lam, offset_slips


def _fit(call: Call, read: Callable[..., Design]) -> Results:
    """`read` makes the design from the family and what goes with each row."""
    arguments, family = call.arguments, as_family(call.arguments["family"])
    family.check_exposure(arguments["exposure"])
    design = read(family, **{name: arguments[name] for name in (*PER_ROW, "missing")})
    spec = read_spec(design, family, arguments)
    rule = as_rule(arguments["select"], spec, design)
    check_lam(spec, spec.lams)
    if notes := (LASSO_BY_DEFAULT,) * isinstance(arguments["penalty"], Unnamed) + offset_slips(design, family):
        design = replace(design, notes=notes + design.notes)
    with blas_threads_for(design.sample.n, design.sample.p):
        spec = with_own_scale(spec, design.sample)
        return Results(Trained(design, tune(spec, rule, PilotFits(spec, design.sample)), call.but(seed=spec.seed)))


def _fit_formula(arguments: Mapping[str, Any], context: Mapping[str, Any]) -> Results:
    formula, data = arguments["formula"], arguments["data"]
    check_order(formula, data, arguments["family"], arguments["penalty"])

    def read(family: Family, **rows: Any) -> Design:
        if is_dask(data):
            from penreg.partitioned import check_offered, from_partitions

            check_offered(family, as_penalty(arguments["penalty"]))
            return from_partitions(formula, data, family.domain, family.name, context=context, **rows)
        from penreg.design.formulas import from_formula

        return from_formula(formula, data, family.domain, family.name, context=context, **rows)

    return _fit(Call(_fit_formula, arguments), read)


def _fit_arrays(arguments: Mapping[str, Any], context: Mapping[str, Any]) -> Results:
    X, y = arguments["X"], arguments["y"]
    check_order(X, y, arguments["family"], arguments["penalty"])

    def read(family: Family, **rows: Any) -> Design:
        return from_arrays(X, y, family.domain, family.name, intercept=arguments["intercept"], **rows)

    return _fit(Call(_fit_arrays, arguments), read)


def glm(
    formula: FormulaLike,
    data: DataLike,
    family: FamilyLike = "gaussian",
    penalty: PenaltyLike = DEFAULT_PENALTY,
    *,
    lam: Numbers | None = None,
    n_lam: int = 100,
    lam_min_ratio: float | None = None,
    select: RuleLike = "auto",
    weights: PerRow = None,
    freq_weights: PerRow = None,
    offset: PerRow = None,
    exposure: PerRow = None,
    subset: PerRow = None,
    unpenalized: str | Iterable[str] = (),
    penalty_factor: PerColumn | None = None,
    bounds: Bounds | None = None,
    standardize: bool = True,
    cov_type: str | None = None,
    cluster: PerRow = None,
    sandwich: str = "delta",
    missing: str = "drop",
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 10_000,
    n_jobs: int | None = None,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
    **unknown: object,
) -> Results:
    """Fit a penalized regression along a path of λ, and choose λ.

    It minimizes the weighted mean loss plus the penalty on the standardized coefficients, and reports them on the
    data's own scale.

    Parameters
    ----------
    formula : str or formulaic.Formula
        As in R, such as ``"y ~ . - id + poly(age, 2)"``. A formula is code: do not take one from a stranger.
    data : DataFrame
        Also a polars frame, an Arrow table or a dict of columns. It is never changed. A Dask DataFrame is fitted
        partition by partition, and never gathered.
    family : str or family object, default "gaussian"
        Also "binomial", "poisson", "quasipoisson", "quasibinomial", "gamma", "inverse_gaussian", "adaboost", "lad",
        "huber", "hinge", "hinge_llw", "psi", "negative_binomial", "cox", "multinomial" and "ordinal", or an object such
        as ``Binomial("probit")``. "gaussian" also takes several responses, as in ``cbind(y1, y2) ~ x``.
    penalty : str or penalty object, default "lasso"
        Also "none", "ridge", "enet", "alasso", "scad", "mcp", "relaxed", "group", "grmcp", "grscad", "sgl", "l1linf",
        "linf", "fused", "levels" and "classes", or an object such as ``ElasticNet(0.2)``.
    lam : float or sequence of float, optional
        One λ, or a grid to choose from. By default the grid falls from the smallest λ that selects nothing.
    n_lam : int, default 100
        The length of the automatic grid.
    lam_min_ratio : float, optional
        Its last λ over its first. By default 1e-4 when n > p and otherwise 1e-2, and it goes on if its end is best.
    select : str or rule object, default "auto"
        "bic", "aic", "ebic", "gcv", "cp", "gdf", "cv", "cv1se", "none" (the last λ), or `CV`, `Holdout` or `GDF`.
        "auto" is BIC for most fits with n > 2p whose unpenalized fit exists, and otherwise cross-validation.
    weights, offset, cluster : str or array_like, optional
        A column's name, or one value for each row of `data`. Weights, which are R's prior weights, and the offset may
        also be an expression, such as ``"log(Holders)"``.
    freq_weights : str or array_like, optional
        Whole counts, given as `weights` is. Every number is that of the rows repeated so often.
    exposure : str or array_like, optional
        Its logarithm is added to the offset, so that the model is one of rates. It needs the log link.
    subset : str or array_like, optional
        The rows to fit: a mask, or a condition such as ``"age > 20 & !smoke"``.
    unpenalized : sequence of str
        Terms or columns that are always in the model.
    penalty_factor : mapping or array_like, optional
        Multiples of the penalty, by term or column or one for each column. They are never rescaled.
    bounds : tuple or mapping, optional
        `(lower, upper)` for every slope, or by term or column, on the data's scale. None is no bound.
    standardize : bool, default True
        Whether the penalty acts on coefficients per standard deviation of their columns.
    cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"}, optional
        The middle of the sandwich. `cluster` alone implies "cluster".
    sandwich : {"delta", "lqa"}, default "delta"
        "lqa" is the local quadratic approximation, which explodes when a selected coefficient is near 0.
    missing : {"drop", "raise"}, default "drop"
        What to do about rows with missing values.
    solver : {"auto", "cyclic", "greedy", "homotopy"}, default "auto"
        It changes the speed and not the answer. With "homotopy", an exact path's knots are the automatic grid.
    tol : float, default 1e-6
        The `optimality` that every point of the path reaches. The chosen fit reaches 1e-10.
    max_iter : int, default 10000
        The most passes of coordinate descent at one λ.
    n_jobs : int, optional
        Workers for folds and draws, with joblib's meaning. It does not change the result.
    seed : int, default 0
        For random folds and draws.
    progress : bool, optional
        By default a bar appears in a terminal or notebook once work has run for two seconds.

    Returns
    -------
    Results

    See Also
    --------
    glm_fit : The same, for arrays and sparse matrices.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ .", articles, family="quasipoisson", penalty="alasso").selected
    ['fem[T.Women]', 'kid5', 'ment']
    """
    arguments = dict(locals())
    refuse_unknown("glm", arguments.pop("unknown"), arguments)
    return _fit_formula(arguments, caller_context())


def glm_fit(
    X: MatrixLike,
    y: ColumnLike | pd.DataFrame,
    family: FamilyLike = "gaussian",
    penalty: PenaltyLike = DEFAULT_PENALTY,
    *,
    intercept: bool = True,
    lam: Numbers | None = None,
    n_lam: int = 100,
    lam_min_ratio: float | None = None,
    select: RuleLike = "auto",
    weights: PerRow = None,
    freq_weights: PerRow = None,
    offset: PerRow = None,
    exposure: PerRow = None,
    subset: PerRow = None,
    unpenalized: str | Iterable[str] = (),
    penalty_factor: PerColumn | None = None,
    bounds: Bounds | None = None,
    standardize: bool = True,
    cov_type: str | None = None,
    cluster: PerRow = None,
    sandwich: str = "delta",
    missing: str = "drop",
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 10_000,
    n_jobs: int | None = None,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
    **unknown: object,
) -> Results:
    """Fit a penalized regression to arrays. Every argument that is not listed here is that of `glm`.

    Parameters
    ----------
    X : array_like, DataFrame or scipy.sparse matrix
        A row for each case, without a column for the intercept. Sparse input stays sparse. A float64 array may be used
        without a copy, so do not change it while the results are in use.
    y : array_like
        Numbers or labels; a column for each response; two columns of successes and failures; or, for Cox,
        (time, status) or (start, stop, status).
    intercept : bool, default True
        Whether to fit one.

    Returns
    -------
    Results

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> X, y = births[["lwt", "smoke"]].to_numpy(), births["low"].to_numpy()
    >>> penreg.glm_fit(X, y, "binomial", lam=0.02).params.round(3).to_dict()
    {'Intercept': 0.215, 'x1': -0.009, 'x2': 0.493}
    """
    arguments = dict(locals())
    refuse_unknown("glm_fit", arguments.pop("unknown"), arguments, "glm")
    return _fit_arrays(arguments, {})
