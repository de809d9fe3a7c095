"""The adaptive lasso."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.errors import match_option
from penreg.hints import (
    PerColumn,
)
from penreg.penalties.base import Binding, FirstFits, Names, Penalty, Setting, Tunable, one

_INITS = ("auto", "mle", "ridge", "lasso", "cr", "pcr")
_KAPPAS = np.geomspace(1, 0.01, 11)[1:]  # of the smallest that zeroes every column


@dataclass(frozen=True)
class AdaptiveLasso(Penalty):
    """λ Σ t |b| / |b̃| ** power, for a first estimate b̃ that is made afresh in every fold and resample.

    Parameters
    ----------
    init : str or array_like, default "auto"
        Where b̃ comes from. "mle" is the unpenalized fit; "ridge" and "lasso" are those fits, tuned by
        cross-validation; "cr" is each column's own unpenalized fit, and "pcr" the same with the penalty κ |b|.
        "auto" is "mle" when n > 2p, "ridge" if that fit then does not exist or is not unique, and "lasso" when n ≤ 2p.
        It may also be coefficients on the data's scale, such as another fit's `params`. A zero keeps its column out.
    power : float or list of float, default 1
        A list is tuned together with λ.
    kappa : float or list of float, optional
        κ for ``init="pcr"``. By default ten values are tuned together with λ.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ .", articles, "quasipoisson", penalty=penreg.AdaptiveLasso("ridge")).selected
    ['fem[T.Women]', 'kid5', 'ment']
    """

    init: str | PerColumn | pd.DataFrame = "auto"
    power: Tunable = 1.0
    kappa: Tunable | None = None
    name = "adaptive lasso"
    second_parameters = ("power", "kappa")
    has_homotopy = True

    def __post_init__(self) -> None:
        if isinstance(self.init, str):
            object.__setattr__(self, "init", match_option("init", self.init, _INITS))
        self._check_tunable("power", 0, strict=True)
        if self.kappa is not None:
            self._check_tunable("kappa", 0)
            if self.source != "pcr":
                raise ValueError('kappa is the penalty of the one-column fits. It goes with init="pcr" only.')

    @property
    def source(self) -> str:
        return self.init if isinstance(self.init, str) else "given"

    @property
    def is_tuned(self) -> bool:
        return (self.source == "pcr" and self.kappa is None) or super().is_tuned

    def named(self, names: Names, factors: Array, classes: Sequence[Any]) -> Self:
        return self if isinstance(self.init, str) else self.with_values({"init": _read(self.init, names, classes)})

    def settled(self, first_fits: FirstFits) -> Self:
        if self.source == "auto":
            return self.with_values({"init": first_fits.default_init()})
        if self.source == "pcr" and self.kappa is None:
            return self.with_values({"kappa": first_fits.largest_kappa() * _KAPPAS})
        return self

    def _first_estimate(self, setting: Setting) -> Array:
        if isinstance(self.init, str):
            return setting.first_fits.slopes(self.init, one(self.kappa or 0.0))
        return np.asarray(self.init).T * setting.scale

    def _factors(self, setting: Setting) -> Array:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            factors = setting.factors / np.abs(self._first_estimate(setting)) ** one(self.power)
        return np.where(setting.factors == 0, 0, factors)

    def bind(self, setting: Setting) -> Binding:
        return Binding(setting.separable(self._factors(setting), 1.0))

    def weight_noise(self, setting: Setting, b: Array, lqa: bool) -> Array | None:
        if self.source != "mle":
            return None
        flat = setting.coordinates.flat
        factors, first = flat(self._factors(setting), 0.0), flat(self._first_estimate(setting), 0.0)
        moves = (b != 0) & (factors > 0) & np.isfinite(factors)
        out = np.zeros(len(b))
        if lqa:
            out[moves] = flat(setting.factors, 0.0)[moves] / b[moves] ** 2
        else:
            out[moves] = one(self.power) * factors[moves] * np.sign(b[moves]) / first[moves]
        return out


def _read(init: Any, names: Names, classes: Sequence[Any]) -> Array:
    """Return given coefficients as a row for each column, without the intercept."""
    if isinstance(init, Mapping):
        init = pd.Series(init)
    if isinstance(init, pd.Series | pd.DataFrame) and not isinstance(init.index, pd.RangeIndex):
        if absent := [name for name in names.columns if name not in init.index]:
            raise ValueError(f"init has no coefficient for the column {absent[0]!r}. Give 0 to keep a column out.")
        init = init.loc[list(names.columns)]
        if init.ndim == 2 and set(init.columns) == set(classes):
            init = init[list(classes)]
    try:
        values = np.array(init, float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"init must be one of {', '.join(map(repr, _INITS))}, or coefficients.") from None
    p = len(names.columns)
    values = values.reshape(len(values), -1) if values.size else values.reshape(0, 1)
    if len(values) not in (p, p + 1) or values.shape[1] not in (1, len(classes)):
        raise ValueError(f"init has {len(values)} coefficients, but the model has {p} columns. Give one for each.")
    if not np.isfinite(values).all():
        raise ValueError("init holds a missing or infinite coefficient. Give 0 to keep a column out.")
    return values[len(values) - p :]
