"""Sharing the machine: workers, Dask clusters and BLAS threads."""

from penreg.parallel.workers import Workers, checkpoint

__all__ = ["Workers", "checkpoint"]
