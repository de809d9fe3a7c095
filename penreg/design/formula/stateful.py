"""formulaic's stateful transforms, which keep what they learn in a dictionary that they are handed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, transforms
from formulaic.transforms.patsy_compat import standardize

from penreg.design.formula.bases import State
from penreg.design.formula.factors import with_contrast
from penreg.design.formula.syntax import INVOKE, Call
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.values import read_values
from penreg.limits import check_size

_TESTS_OF_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "isin"}

# Saved models name these, and may call them untrusted: add to them, and change none.
FORMULAIC_TRANSFORMS: dict[str, Callable[..., Any]] = {
    "basis_spline": transforms.basis_spline,
    "center": transforms.center,
    "cyclic_cubic_spline": transforms.cyclic_cubic_spline,
    "natural_cubic_spline": transforms.natural_cubic_spline,
    "poly": transforms.poly,
    "scale": transforms.scale,
    "standardize": standardize,
}


def is_stateful(function: object) -> bool:
    return getattr(function, "__is_stateful_transform__", False) is True


def formulaic_name(function: object) -> str | None:
    return next((name for name, known in FORMULAIC_TRANSFORMS.items() if function is known), None)


def call_stateful(function: Callable[..., Any], state: State, /, *given: Any, **keywords: Any) -> Any:
    """Return the transform. formulaic's own see the finite values alone, since one NaN would spoil a state."""
    x, *arguments = given or [keywords.pop("data" if "data" in keywords else "x")]
    if not formulaic_name(function):
        return _as_columns(function(x, *arguments, **keywords, _state=state))
    values, known = require_numbers(read_values(x, "Its argument"), "Its argument"), set(state)
    sizes = [size for size in (*arguments[:1], keywords.get("df"), keywords.get("degree")) if isinstance(size, int)]
    check_size(len(values), max(sizes, default=1), "this basis")
    totals = values.sum(axis=1) if values.ndim == 2 else values
    is_finite = np.isfinite(totals)
    found = _as_columns(function(values[is_finite], *arguments, **keywords, _state=state))
    if known and known != set(state):
        raise ValueError("Part of what it learned from the training data is lacking, so the model is damaged.")
    out = np.empty((len(values), *found.shape[1:]))
    out.T[...], out[is_finite] = totals, found  # so that a missing or infinite x shows in its row
    return (
        pd.DataFrame(out, x.index if isinstance(x, pd.Series) else None, found.columns)
        if isinstance(found, pd.DataFrame)
        else out
    )


def hides_missing(call: Call, result: Any) -> bool:
    """Whether NumPy or pandas gave truths or whole numbers, which cannot be NaN, and was not asked what is missing."""
    name = call.text[: call.text.rfind("(")] if call.function == INVOKE else call.function
    is_asked = name.rpartition(".")[2] in _TESTS_OF_MISSING or "na" in dict(call.keywords)
    return isinstance(getattr(result, "dtype", None), np.dtype) and result.dtype.kind in "biu" and not is_asked


def call_foreign(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Return a function's result. formulaic's C, under any name, marks its values for a step that is not taken here."""
    if function is transforms.C:
        return with_contrast(read_values(arguments[0], "Its argument"), *arguments[1:], **keywords)
    result = function(*arguments, **keywords)
    return _as_columns(result) if isinstance(result, FactorValues) else result


def _as_columns(result: Any) -> Any:
    """formulaic wraps its results, and gives several columns as a dictionary."""
    if getattr(getattr(result, "__formulaic_metadata__", None), "encoder", None):
        raise ValueError("It asks formulaic for a coding of its own, which is not offered. Compute its columns first.")
    result = getattr(result, "__wrapped__", result)
    if not isinstance(result, Mapping):
        return result
    return pd.DataFrame({str(key): column for key, column in result.items() if not str(key).startswith("__")})
