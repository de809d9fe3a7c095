"""The same call again, with some changes."""

import re
from collections.abc import Mapping
from typing import Any

from penreg.design import caller_context
from penreg.errors import refuse_unknown
from penreg.fitted import Trained


def update(fit: Trained, formula: Any, changes: Mapping[str, Any]) -> Any:
    """See `Results.update`. The names that the old call took from its caller keep their values, unless given again."""
    design, pinned = fit.design, {} if "select" in changes else fit.call.pinned
    arguments = {**fit.call.arguments, **pinned, **changes}
    refuse_unknown("update", [name for name in changes if name not in fit.call.arguments], fit.call.arguments, "glm")
    if formula is not None:
        if design.formula is None or design.spelt_out is None:
            raise ValueError("A fit to arrays has no formula to change. Pass other columns as X=, or use glm().")
        from penreg.design.formula.update import updated

        arguments["formula"] = updated(design.formula, design.spelt_out(), formula)
    texts = " ".join(text for text in (formula, *changes.values()) if isinstance(text, str))
    context, named = dict(caller_context()), set(re.findall(r"\w+", texts))
    kept = {name: value for name, value in design.captured.items() if name not in named & context.keys()}
    return fit.call.function(arguments, context | kept)
