"""Losses, and the table of their names."""

from typing import Any, Protocol, TypeAlias

import numpy as np

from penreg.errors import check_number, match_option
from penreg.familiar import bare, familiar
from penreg.families.base import Family
from penreg.families.binomial import AdaBoost, Binomial
from penreg.families.bregman import Bregman
from penreg.families.cox import Cox
from penreg.families.gaussian import Gaussian, SeveralResponses
from penreg.families.huber import Huber
from penreg.families.margins import Hinge, LeeLinWahba, Psi, WestonWatkins
from penreg.families.multinomial import Multinomial
from penreg.families.negative_binomial import NegativeBinomial
from penreg.families.ordinal import Ordinal
from penreg.families.parts import Curvature
from penreg.families.piecewise import AbsoluteDeviations, Quantile
from penreg.families.power import Gamma, InverseGaussian, Poisson, Tweedie
from penreg.families.quasi import Quasi

__all__ = [
    "Binomial",
    "Bregman",
    "Cox",
    "Curvature",
    "Family",
    "FamilyLike",
    "Gamma",
    "Gaussian",
    "Huber",
    "InverseGaussian",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "Quantile",
    "Quasi",
    "Tweedie",
    "as_family",
]


class StatsmodelsFamily(Protocol):
    """One of `statsmodels.api.families`."""

    def starting_mu(self, y: np.ndarray) -> np.ndarray: ...


FamilyLike: TypeAlias = str | Family | StatsmodelsFamily | type[Family | StatsmodelsFamily]

# Saved models use these names, and the classes' fields: add to them, and change none.
FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
    "negative_binomial": NegativeBinomial,
    "tweedie": Tweedie,
    "quasi": Quasi,
    "adaboost": AdaBoost,
    "huber": Huber,
    "lad": AbsoluteDeviations,
    "quantile": Quantile,
    "hinge": Hinge,
    "cox": Cox,
    "multinomial": Multinomial,
    "ordinal": Ordinal,
    "mgaussian": SeveralResponses,
    "hinge_ww": WestonWatkins,
    "hinge_llw": LeeLinWahba,
    "psi": Psi,
}

_SHORTHANDS = {"quasipoisson": Quasi("mu", "log"), "quasibinomial": Quasi("mu(1-mu)", "logit")}

_NEED_ARGUMENTS = {"tweedie", "quantile", "quasi"}


def as_family(family: FamilyLike) -> Family:
    """Return the family that is given by name, as an object or class, or as one of statsmodels' families."""
    if isinstance(family, type):
        family = family()
    if isinstance(family, Family):
        return family
    if type(family).__module__.startswith("statsmodels"):
        return _from_statsmodels(family)
    if isinstance(family, str):
        spelling = family.strip().lower().replace(".", "_").replace(" ", "_")
        if advice := familiar("family").get(bare(family)):
            raise ValueError(f"family={family!r} does not name one family: {advice}.")
        family = spelling if spelling in FAMILIES else family
    name = match_option("family", family, [name for name in (*FAMILIES, *_SHORTHANDS) if name not in _NEED_ARGUMENTS])
    return _SHORTHANDS.get(name) or FAMILIES[name]()


def _from_statsmodels(family: Any) -> Family:
    def negative_binomial(link: Any) -> Family:
        return NegativeBinomial(1 / check_number("alpha", family.alpha, 0, strict=True), link)

    makers: dict[str, Any] = {
        "NegativeBinomial": negative_binomial,
        "Tweedie": lambda link: Tweedie(family.var_power, link),
        **{kind.__name__: kind for kind in (Gaussian, Binomial, Poisson, Gamma, InverseGaussian)},
    }
    twin = makers[match_option("family", type(family).__name__, makers)](family.link)
    means = np.array([0.2, 0.5, 0.7])
    eta = family.link(means)
    if not np.allclose(twin.mean_slope(eta) ** 2 / twin.expected(eta), family.variance(means)):
        raise ValueError(
            f"This {type(family).__name__} family has a variance function of its own. Pass that as "
            f"penreg.Quasi(family.variance, {twin.link!r})."
        )
    return twin
