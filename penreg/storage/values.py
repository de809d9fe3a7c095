"""Numbers, families and penalties as strict JSON, each with a reader that checks what it is given."""

import math
from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np
from scipy import sparse

from penreg import families, penalties
from penreg.arrays import Array
from penreg.storage.portable import a

_SPECIAL = {None: math.nan, "inf": math.inf, "-inf": -math.inf}
_LARGEST_SIDE = 10**8


def plain(value: Any) -> Any:
    """Return a number, text or array for JSON: NaN is null, and the infinities are "inf" and "-inf"."""
    if sparse.issparse(value):
        entries = value.tocoo()
        return {"shape": plain(entries.shape), "at": plain([entries.row, entries.col]), "values": plain(entries.data)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def number(saved: Any) -> float:
    return float(saved) if type(saved) in (int, float) else _SPECIAL[saved]


def finite(saved: Any) -> float:
    require(math.isfinite(value := number(saved)), "a number is not finite")
    return value


def numbers(saved: Any, size: int | None = None) -> Array:
    require(size in (None, len(a(list, saved))), "a list has the wrong length")
    return np.array(list(map(number, saved)), float)


def positions(saved: Any, limit: int) -> Array:
    """Read increasing whole numbers below `limit`."""
    found = np.array([a(int, item) for item in a(list, saved)], np.intp)
    require(((found >= 0) & (found < limit)).all() and (np.diff(found) > 0).all(), "a position is out of place")
    return found


def require(condition: Any, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def shaped(shape: Any, saved: Any) -> Any:
    """Read a value of this shape: a type, [shape] for a list, {str: shape} for a mapping, or (shape, None)."""
    if isinstance(shape, tuple):
        return None if saved is None else shaped(shape[0], saved)
    if isinstance(shape, list):
        return [shaped(shape[0], item) for item in a(list, saved)]
    if isinstance(shape, dict):
        return {key: shaped(shape[str], item) for key, item in a(dict, saved).items()}
    if shape is int:
        require(0 <= a(int, saved) < 2**63, "a count is out of range")
    return finite(saved) if shape is float else a(shape, saved)


Kinds = Mapping[str, tuple[type, tuple[str, ...]]]


def _kinds(classes: Mapping[str, type]) -> Kinds:
    """Each class under its first name, with its constructor's arguments. Both are part of the format."""
    first_names = {kind: name for name, kind in reversed(list(classes.items()))}
    return {name: (kind, tuple(signature(kind).parameters)) for kind, name in first_names.items()}


FAMILIES = _kinds(families.FAMILIES)
PENALTIES = _kinds({name: type(penalty) for name, penalty in penalties.PENALTIES.items()} | penalties.NEED_ARGUMENTS)


def write_choice(choice: Any, kinds: Kinds, what: str) -> dict[str, Any]:
    """Return a family or penalty as its name in `kinds` and its fields."""
    for name, (kind, fields) in kinds.items():
        if type(choice) is kind and not any(callable(getattr(choice, field)) for field in fields):
            return {"name": name, **{field: plain(getattr(choice, field)) for field in fields}}
    raise ValueError(
        f"This model cannot be saved, because its {what} ({type(choice).__name__}) holds your own functions and a "
        f"saved file holds no code. Fit with a built-in {what}, or use pickle."
    )


def read_choice(saved: Any, kinds: Kinds) -> Any:
    kind, fields = kinds[saved["name"]]
    return kind(**{field: _field(saved[field]) for field in fields})


def _field(saved: Any) -> Any:
    if isinstance(saved, dict):
        shape, at = shaped([int], saved["shape"]), shaped([[int]], saved["at"])
        require(max(shape) <= _LARGEST_SIDE, "a matrix is too large")
        return sparse.csr_array((numbers(saved["values"]), tuple(at)), shape=tuple(shape))
    if not isinstance(saved, list):
        return math.inf if saved == "inf" else saved
    if all(type(item) is int for item in saved):
        return np.array(saved, np.intp)
    return np.array([numbers(item) if isinstance(item, list) else number(item) for item in saved])
