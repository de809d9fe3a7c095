"""Families that have another one's loss, under their own name and without its likelihood."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from penreg.families.mean import MeanFamily
from penreg.lazy import lazy


def twins(name: str) -> Any:
    """A member that is the twin's."""
    return property(lambda self: getattr(self.twin, name))


@dataclass(frozen=True)
class Alias(MeanFamily):
    estimates_dispersion = True

    @abstractmethod
    def _make_twin(self) -> MeanFamily: ...

    @lazy
    def twin(self) -> MeanFamily:
        return self._make_twin()

    domain, is_canonical, has_edge, walls = map(twins, ("domain", "is_canonical", "has_edge", "walls"))
    losses, derivatives, expected, observed = map(twins, ("losses", "derivatives", "expected", "observed"))
    compiled, held_out_loss, check, draw = map(twins, ("compiled", "held_out_loss", "check", "draw"))
    pearson_residuals, can_run_away = map(twins, ("pearson_residuals", "can_run_away"))
