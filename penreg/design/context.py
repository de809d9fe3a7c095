"""The caller's own functions and variables, which a formula may name."""

import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import Any


def caller_context() -> Mapping[str, Any]:
    """Return the names that the first caller outside this package can see."""
    frame = inspect.currentframe()
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] == "penreg":
        frame = frame.f_back
    return {} if frame is None else ChainMap(frame.f_locals, frame.f_globals)
