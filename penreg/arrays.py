"""The names of the array types."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # one that `columns` has a store for: an Array, a scipy.sparse.csc_array or a CodedMatrix
