"""A penalty in numbers: what is left of it once the data have settled its weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from penreg.arrays import Array
from penreg.families.coordinates import Coordinates


@dataclass(frozen=True, eq=False)
class Form(ABC):
    """P(b) / λ on the flat vector of all coefficients. Every field that is an array has one entry for each.

    An `excluded` coefficient stays at 0. One that is neither excluded nor `penalized` is free.
    """

    penalized: Array
    excluded: Array

    is_convex = True
    is_curved = False  # then df is a trace, and not a count
    is_ridge = False
    is_separable = False
    gram_reach = 1.5  # the columns for each row up to which a Gram matrix is the quicker model
    needs_gram = False  # whether its kernel takes no other quadratic model
    is_rescaled_by_rows = False  # then `loss_curvature` is one number for all: a bound on the rows' own

    @property
    def free(self) -> Array:
        return ~(self.penalized | self.excluded)

    @property
    def loose(self) -> Array:
        """A mask of the coordinates that can move while the penalty stays 0."""
        return self.free

    def take(self, coordinates: Array) -> Self:
        """The same penalty on some of the coordinates."""
        values = (getattr(self, name) for name in self.__dataclass_fields__)
        return type(self)(*(value[coordinates] if isinstance(value, np.ndarray) else value for value in values))

    # For the smooth solver, which asks `excess` only of coordinates that are not `always_in`

    def origin(self) -> Array:
        """The coefficients at an infinite λ, with the free ones at 0."""
        return np.zeros(len(self.penalized))

    def always_in(self) -> Array:
        """A mask of the coordinates that no λ keeps at 0."""
        return self.free

    def lam_max(self, gradient: Array) -> float:
        """The smallest λ that keeps the origin optimal, given the loss's gradient there."""
        raise NotImplementedError

    def excess(self, gradient: Array, lam: Array | float) -> Array:
        """How far each coordinate's gradient exceeds what would hold it at 0. Leading axes are points of a path."""
        raise NotImplementedError

    def may_enter(self, size: Array) -> Array:
        """A mask of the coordinates that could leave 0 if |gradient| / λ were as large as `size`."""
        return self.excess(size, 1.0) > 0

    def typical_threshold(self, length: Array) -> float:
        """The |gradient| / λ at which a coordinate usually enters, per unit of its column's length."""
        return float(np.median((self._thresholds() / length)[self.penalized][:: 1 + len(length) // 1000]))

    def _thresholds(self) -> Array | float:
        raise NotImplementedError

    def close(self, mask: Array) -> Array:
        """`mask`, with every coordinate that has to be in a working set together with one of them."""
        return mask

    def kernel(self, unit: Array, state_size: int, loss_curvature: Callable[[], Array], relax: Any = None) -> Any:
        """The compiled penalty. `loss_curvature` returns the Hessian's diagonal at the solver's present fit.

        `relax` chooses the steps of a penalty that depends on it, where plain ones swing.
        """
        raise NotImplementedError

    # For degrees of freedom and standard errors, on the active coordinates

    def held(self, b: Array) -> Array:
        """A mask of the coordinates that stand at a bound. Leading axes are points of a path."""
        return np.zeros(b.shape, bool)

    def estimated(self, b: Array) -> Array:
        """A mask of the active coordinates: those that neither the penalty nor a bound holds in place."""
        return ((b != 0) | self.free) & ~self.held(b)

    @abstractmethod
    def slope(self, b: Array, lam: float, loss_curvature: Callable[[], Array]) -> Array:
        """∂P / ∂|b|."""

    def curvature(self, b: Array, lam: float, loss_curvature: Callable[[], Array] | None = None) -> Array:
        """The penalty's second derivatives where they are positive: a matrix, or only its diagonal."""
        return np.zeros(len(b))

    def tied(self, b: Array) -> Array:
        """A mask of the coordinates that share the largest size. Leading axes are points of a path."""
        return np.zeros(b.shape, bool)

    def ties(self, b: Array) -> Array:
        """By how many the active coordinates outnumber the ways in which they can move, for each row of b."""
        return np.zeros(len(b), int)

    def face(self, b: Array) -> sparse.csr_array | None:
        """A basis of those ways, if the coordinates cannot each move alone."""
        return None

    def fixed_shifts(self, b: Array, active: Array, coordinates: Coordinates) -> int:
        """Of the shifts of a column that is `active` in all classes, how many would break a tie."""
        return 0

    def walls(self, b: Array) -> "Form | None":
        """What keeps the ties of b in its refit, if they are to be kept."""
        return None

    def shiftable(self, outputs: int) -> Array:
        """A mask of the columns whose coefficients may move together in all outputs, to a median of 0."""
        return np.logical_and.reduce(self.free.reshape(outputs, -1))

    def settled(self, b: Array) -> Array:
        """One choice among the shifts that are open to other columns. b is shaped (points, outputs, columns)."""
        return b
