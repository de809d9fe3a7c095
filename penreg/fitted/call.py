"""What `glm` or `glm_fit` was called with, so that it can be called again."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Call(NamedTuple):
    """`function(arguments, context)` fits. `pinned` are the arguments that an `at()` after it stands for."""

    function: Callable[[Mapping[str, Any], Mapping[str, Any]], Any]
    arguments: Mapping[str, Any]
    pinned: Mapping[str, Any] = {}

    def but(self, **changes: Any) -> "Call":
        return Call(self.function, {**self.arguments, **changes})
