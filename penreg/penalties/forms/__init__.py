"""The numerical shapes that penalties take."""

from penreg.penalties.forms.base import Form
from penreg.penalties.forms.capped import Capped
from penreg.penalties.forms.class_steps import ClassSteps
from penreg.penalties.forms.differences import Differences
from penreg.penalties.forms.grouped import ConcaveGroups, Grouped
from penreg.penalties.forms.separable import Concave, Separable

__all__ = ["Capped", "ClassSteps", "Concave", "ConcaveGroups", "Differences", "Form", "Grouped", "Separable"]
