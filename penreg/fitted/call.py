"""What `glm` or `glm_fit` was called with, so that it can be called again."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Call(NamedTuple):
    """`function(arguments, context)` fits. `is_refit` says that `refit()` came after it."""

    function: Callable[[Mapping[str, Any], Mapping[str, Any]], Any]
    arguments: Mapping[str, Any]
    is_refit: bool = False

    def but(self, **changes: Any) -> "Call":
        return Call(self.function, {**self.arguments, **changes})
