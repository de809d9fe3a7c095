"""Penalties, and the table of their names."""

from typing import TypeAlias

from penreg.errors import match_option
from penreg.penalties.adaptive import AdaptiveLasso
from penreg.penalties.base import Penalty
from penreg.penalties.classes import FusedClasses
from penreg.penalties.concave import MCP, SCAD
from penreg.penalties.concave_groups import GroupMCP, GroupSCAD
from penreg.penalties.differences import Fused, GeneralizedLasso
from penreg.penalties.elastic_net import ElasticNet, Lasso, NoPenalty, Ridge
from penreg.penalties.groups import GroupLasso, SparseGroupLasso
from penreg.penalties.l1linf import L1Linf
from penreg.penalties.levels import FusedLevels
from penreg.penalties.relaxed import RelaxedLasso

__all__ = [
    "MCP",
    "SCAD",
    "AdaptiveLasso",
    "ElasticNet",
    "Fused",
    "FusedClasses",
    "FusedLevels",
    "GeneralizedLasso",
    "GroupLasso",
    "GroupMCP",
    "GroupSCAD",
    "L1Linf",
    "Lasso",
    "NoPenalty",
    "Penalty",
    "PenaltyLike",
    "RelaxedLasso",
    "Ridge",
    "SparseGroupLasso",
    "as_penalty",
]

PenaltyLike: TypeAlias = str | Penalty | type[Penalty] | None

# Saved models use each class's first name, and its fields: add to them, and change none.
PENALTIES: dict[str, Penalty] = {
    "none": NoPenalty(),
    "lasso": Lasso(),
    "ridge": Ridge(),
    "enet": ElasticNet(),
    "alasso": AdaptiveLasso(),
    "scad": SCAD(),
    "mcp": MCP(),
    "group": GroupLasso(),
    "grmcp": GroupMCP(),
    "grscad": GroupSCAD(),
    "relaxed": RelaxedLasso(),
    "sgl": SparseGroupLasso(),
    "l1linf": L1Linf(),
    "linf": L1Linf(0.0),
    "fused": Fused(),
    "levels": FusedLevels(),
    "classes": FusedClasses(),
}
NEED_ARGUMENTS: dict[str, type[Penalty]] = {"generalized": GeneralizedLasso}  # so their names serve in files alone


def as_penalty(penalty: PenaltyLike) -> Penalty:
    """Return the penalty that is given by name, or as an object or class."""
    if isinstance(penalty, type):
        penalty = penalty()
    if isinstance(penalty, Penalty):
        return penalty
    return PENALTIES[match_option("penalty", "none" if penalty is None else penalty, PENALTIES)]
