"""Fitted models: their numbers, reports, pictures and files."""

from penreg.results.results import Results

__all__ = ["Results"]
