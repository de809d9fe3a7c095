"""Merging neighbouring classes of a support vector machine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.penalties.base import Binding, Penalty, Setting, Tunable, one
from penreg.penalties.forms import ClassSteps
from penreg.penalties.levels import equal_sets


@dataclass(frozen=True)
class FusedClasses(Penalty):
    """λ (r Σ |b| + (1 - r) Σ max |b[c + 1] - b[c]|), for a hinge with several classes. The summary says which merge.

    Each maximum is over the columns and the intercept, for two classes that are neighbours: in a categorical's order,
    or else sorted. Where it is 0, the two have the same coefficients.

    Parameters
    ----------
    l1_ratio : float or list of float, default 0.5
        r, from 0 (merging alone) to 1 (the lasso). A list is tuned together with λ.

    Examples
    --------
    >>> import penreg
    >>> glass = penreg.datasets.load("glass")
    >>> fit = penreg.glm("type ~ .", glass, "hinge", penreg.FusedClasses(0.1), lam=2.2)
    >>> fit.params.loc["Mg"].round(3).to_dict()
    {'Con': -0.014, 'Head': -0.014, 'Tabl': 0.0, 'Veh': 0.0, 'WinF': 0.289, 'WinNF': 0.289}
    """

    l1_ratio: Tunable = 0.5
    name = "fused classes"
    second_parameters = ("l1_ratio",)
    takes_bounds = takes_partitions = False
    joins_classes = True

    def __post_init__(self) -> None:
        self._check_tunable("l1_ratio", 0, 1)

    def bind(self, setting: Setting) -> Binding:
        (is_slope, excluded), ratio, coordinates = (
            setting.masks(setting.factors),
            one(self.l1_ratio),
            setting.coordinates,
        )
        penalized = is_slope | (coordinates.flat(False, ratio < 1) & ~excluded)
        output, column = coordinates.split(np.arange(coordinates.size))
        return Binding(
            ClassSteps(penalized, excluded, ratio * is_slope, is_slope, output, column, 1 - ratio), setting.stretch()
        )

    def remarks(self, coefficients: Array, classes: Sequence[str]) -> list[str]:
        return [f"Merged classes: {line}"] if (line := equal_sets(classes, coefficients)) else []
