"""The public objects, which hand their work on to the record of the fit."""

from penreg.results.functions import anova, compare, load
from penreg.results.results import Results

__all__ = ["Results", "anova", "compare", "load"]
