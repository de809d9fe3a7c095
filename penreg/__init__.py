"""Penalized regression with R's formulas and statsmodels' reports.

>>> import penreg
>>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), family="quasipoisson", penalty="alasso")
>>> fit.selected
['fem[T.Women]', 'kid5', 'ment']
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from types import ModuleType as _ModuleType

from penreg.errors import hint as _hint

if _find_spec("penreg._cd") is None:
    raise ImportError(
        "Python found penreg's sources, in which the solvers are not built. If you have installed penreg, work in "
        "another folder than the checkout. Or run `pip install -e .` there to build them, which needs a C compiler."
    )

from penreg import datasets
from penreg.errors import ConvergenceWarning, DataWarning
from penreg.families import (
    Binomial,
    Bregman,
    Cox,
    Gamma,
    Gaussian,
    Huber,
    InverseGaussian,
    NegativeBinomial,
    Ordinal,
    Poisson,
    Quantile,
    Quasi,
    Tweedie,
)
from penreg.fit import glm, glm_fit
from penreg.penalties import (
    MCP,
    SCAD,
    AdaptiveLasso,
    ElasticNet,
    Fused,
    FusedClasses,
    FusedLevels,
    GeneralizedLasso,
    GroupLasso,
    GroupMCP,
    GroupSCAD,
    L1Linf,
    RelaxedLasso,
    SparseGroupLasso,
)
from penreg.results import Results, anova, compare, load
from penreg.selection import CV, GDF, Holdout
from penreg.version import __version__ as __version__

__all__ = [
    "CV",
    "GDF",
    "MCP",
    "SCAD",
    "AdaptiveLasso",
    "Binomial",
    "Bregman",
    "ConvergenceWarning",
    "Cox",
    "DataWarning",
    "ElasticNet",
    "Fused",
    "FusedClasses",
    "FusedLevels",
    "Gamma",
    "Gaussian",
    "GeneralizedLasso",
    "GroupLasso",
    "GroupMCP",
    "GroupSCAD",
    "Holdout",
    "Huber",
    "InverseGaussian",
    "L1Linf",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "Quantile",
    "Quasi",
    "RelaxedLasso",
    "Results",
    "SparseGroupLasso",
    "Tweedie",
    "anova",
    "compare",
    "datasets",
    "glm",
    "glm_fit",
    "load",
]


def __getattr__(name: str) -> _ModuleType:
    if name == "sklearn":  # imported on first use, since scikit-learn is optional
        return _import_module("penreg.sklearn")
    raise AttributeError(f"module 'penreg' has no attribute {name!r}{_hint('penreg', name, ())}")
