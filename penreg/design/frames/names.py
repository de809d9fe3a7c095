"""How a formula spells a column's name."""

import math
import re
from typing import Any

_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
RESERVED: dict[str, Any] = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None, "None": None}
RESERVED |= {"NA": math.nan, "Inf": math.inf}


def quote(name: str) -> str:
    """Return a column's name as a formula must spell it."""
    if _PLAIN_NAME.fullmatch(name) and name not in RESERVED:
        return name
    return "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"
