"""Check a response against what the family takes, and encode it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.design.frames.lookalikes import check_placeholders, check_spellings
from penreg.design.frames.messy import number_advice, require_numbers
from penreg.design.frames.rows import Rows
from penreg.design.frames.values import (
    Basis,
    Factor,
    Survival,
    Value,
    as_factor,
    as_numbers,
    examples,
    level_name,
    recode_strictly,
)
from penreg.errors import DataWarning, warn
from penreg.families.domain import Domain
from penreg.limits import check_size

_TIME_TOLERANCE = np.finfo(float).eps ** 0.5
_MOST_ORDERED_LEVELS = 200  # each takes the memory of several copies of y


@dataclass(frozen=True, eq=False)
class Response:
    """The response's name, and the user's own labels in the order of their codes."""

    name: str
    labels: tuple[Any, ...] | None = None


class Coded(NamedTuple):
    """`levels` are the values behind the codes 0, 1, …, which other rows of the same response must reuse."""

    y: Array
    levels: tuple[Any, ...] | None = None
    trials: Array | None = None
    classes: tuple[str, ...] = ()  # the names of y's columns, if it has one for each class


class ResponseCoder(NamedTuple):
    """Encodes the response `name` for a family. `levels` is None until the training data has set it."""

    name: str
    domain: Domain
    family: str
    levels: tuple[Any, ...] | None = None

    def with_levels(self, levels: tuple[Any, ...] | None) -> "ResponseCoder":
        return self._replace(domain=self.domain.for_labels(len(levels or ())), levels=levels)

    def encode(self, value: Value, rows: Rows, stratum: Array | None, copies: Array | None = None) -> Coded:
        """Encode the kept rows' `value`."""
        kind = self.domain.kind
        if not isinstance(value, Factor):
            rows.check_finite(as_numbers(value), self.subject)
        if kind == "survival":
            return self._survival(value, rows, stratum)
        if isinstance(value, Survival):
            raise ValueError(f"{self.subject} holds survival times, which need family='cox'.")
        if isinstance(value, Basis):
            if value.matrix.shape[1] > 1 and self.domain.takes_several:
                return self._several(value)
            if value.matrix.shape[1] > 1:
                return self._counts(value.matrix, rows)
            value = value.matrix[:, 0]
        if self.domain.follows_labels:
            domain = self.domain.for_labels(len(as_factor(value).without_unused().levels))
            return self._replace(domain=domain).encode(value, rows, stratum, copies)
        if self.domain.has_classes:
            return self._classes(value, copies)
        return self._number(value, rows) if kind == "number" else self._binary(value, rows)

    @property
    def subject(self) -> str:
        return f"The response {self.name!r}"

    def _refuse(self, values: Array, bad: Array, rows: Rows, wanted: str, advice: str) -> ValueError:
        return ValueError(
            f"{self.subject} is {values[bad][0]:g} in {rows.first(bad)}, but family {self.family!r} needs {wanted}. "
            + advice
        )

    def _number(self, value: Value, rows: Rows) -> Coded:
        if isinstance(value, Factor):
            family = "binomial" if np.count_nonzero(value.counts()) <= 2 else "multinomial"
            require_numbers(value, self.subject, f" For labels, as in {rows.first(value.codes >= 0)}, use {family=}.")
        y, domain = np.array(as_numbers(value)), self.domain
        bad = (y <= domain.lower) | (y >= domain.upper) if domain.strict else (y < domain.lower) | (y > domain.upper)
        if bad.any():
            above, below = ("above", "below") if domain.strict else ("of at least", "of at most")
            ends = [
                f"{word} {end:g}" for word, end in [(above, domain.lower), (below, domain.upper)] if abs(end) < math.inf
            ]
            raise self._refuse(y, bad, rows, f"values {' and '.join(ends)}", _family_for(y))
        return Coded(y)

    def _binary(self, value: Value, rows: Rows) -> Coded:
        if isinstance(value, np.ndarray) and self.levels in (None, (0, 1)):
            fractions = (value != 0) & (value != 1)
            if not np.count_nonzero(fractions):
                return Coded(value.copy(), (0, 1))
            if not (outside := (value < 0) | (value > 1)).any():
                if self.domain.kind == "proportion":
                    return Coded(value.copy())
                raise self._refuse(value, fractions, rows, "two labels", "Proportions suit family='binomial'.")
            if len(np.unique(value)) > 2 or self.levels:
                wanted = "two labels" + " or proportions within [0, 1]" * (self.domain.kind == "proportion")
                advice = _family_for(value) + " For several classes, use family='multinomial'."
                advice += " For successes in trials, write cbind(successes, failures)." * ("proportions" in wanted)
                raise self._refuse(value, outside, rows, wanted, advice)
        factor = self._labels(value)
        if len(factor.levels) > 2:
            advice = "Use family='multinomial'."
            if not factor.declared and (mending := number_advice(factor)):
                advice += f" But it is text that holds mostly numbers, {mending}."
            third = np.argsort(factor.counts())[-3]
            raise ValueError(
                f"{self.subject} has {len(factor.levels)} classes ({examples(factor.levels)}; {factor.levels[third]!r} "
                f"is in {rows.first(factor.codes == third)}), but family {self.family!r} needs two. {advice}"
            )
        return Coded(factor.codes.astype(float), factor.levels)

    def _labels(self, value: Value) -> Factor:
        factor = as_factor(value).without_unused()
        if self.levels is not None:
            return recode_strictly(factor, self.levels, self.subject)
        check_spellings(self.name, factor.levels)
        check_placeholders(self.name, factor)
        return factor

    def _several(self, value: Basis) -> Coded:
        names = value.names if value.labelled else tuple(f"y{name}" for name in value.names)
        if len(set(names)) < len(names):
            raise ValueError(f"{self.subject} has a column twice: {examples(names)}. Give each response once.")
        if self.levels not in (None, names) and len(names) != len(self.levels or ()):
            raise ValueError(f"{self.subject} needs a column for each of {examples(self.levels or ())}.")
        return Coded(np.array(value.matrix, order="F"), self.levels or names, classes=self.levels or names)

    def _counts(self, counts: Array, rows: Rows) -> Coded:
        if self.domain.kind != "proportion" or counts.shape[1] != 2:
            raise ValueError(
                f"{self.subject} has {counts.shape[1]} columns, but family {self.family!r} needs one"
                f"{' or two' * (self.domain.kind == 'proportion')}. Successes and failures suit family='binomial', "
                "times and events family='cox', one column of labels family='multinomial', and several responses "
                "family='gaussian' with its identity link."
            )
        if (negative := counts < 0).any():
            advice = "The columns are successes and failures, not totals."
            raise self._refuse(counts, negative, rows, "counts of at least 0", advice)
        trials = counts.sum(axis=1)
        return Coded(counts[:, 0] / np.where(trials > 0, trials, 1), None, trials)

    def _classes(self, value: Value, copies: Array | None) -> Coded:
        factor = self._labels(value)
        if self.levels is None:
            self._check_class_sizes(np.bincount(factor.codes, copies), factor.levels)
            if not factor.declared and (advice := number_advice(factor)):
                warn(f"{self.subject} is text that holds mostly numbers, {advice}. Each is a class.", DataWarning)
            if self.domain.is_ordered:
                self._check_order(as_factor(value), factor)
        check_size(len(factor), len(factor.levels), "the response's classes")
        indicators = factor.codes[:, None] == np.arange(len(factor.levels))
        classes = () if self.domain.is_ordered else tuple(map(level_name, factor.levels))
        return Coded(indicators.astype(float), factor.levels, classes=classes)

    def _check_order(self, given: Factor, used: Factor) -> None:
        if len(used.levels) > _MOST_ORDERED_LEVELS:
            raise ValueError(
                f"{self.subject} has {len(used.levels):,} levels, and an ordinal model takes at most "
                f"{_MOST_ORDERED_LEVELS}. For measurements, use family='gaussian', or band them with cut()."
            )
        if not used.declared and any(isinstance(level, str) for level in used.levels):
            warn(
                f"{self.subject} is text, so its levels are taken in alphabetical order: {examples(used.levels, 8)}. "
                "For another, make it a pandas Categorical, or write factor(y, levels=c(...)).",
                DataWarning,
            )
        if empty := [level for level in given.levels if level not in set(used.levels)]:
            warn(f"{self.subject} has no row at the level {examples(empty)}, which is left out.", DataWarning)

    def _check_class_sizes(self, counts: Array, levels: tuple[Any, ...]) -> None:
        if self.domain.is_ordered and not counts.all():
            raise ValueError(
                f"{self.subject} has no row of positive weight at the level {levels[counts.argmin()]!r}. Drop the rows "
                "of weight 0, or give the counts as freq_weights."
            )
        if not self.domain.is_ordered and (
            rare := [level for level, count in zip(levels, counts, strict=True) if count < 2]
        ):
            raise ValueError(
                f"{self.subject} has only one row, or none of positive weight, of the class {examples(rare)}. "
                "Each class needs two: merge it with another or drop it. For measurements, use family='gaussian'."
            )

    def _survival(self, value: Value, rows: Rows, stratum: Array | None) -> Coded:
        if not isinstance(value, Basis) or value.matrix.shape[1] not in (2, 3):
            raise ValueError(
                f"Family {self.family!r} needs times and events, which {self.name!r} is not. Write Surv(time, status) "
                "or Surv(start, stop, status), or pass those columns as y."
            )
        times, status = _tie_near_times(value.matrix.T[:-1]), value.matrix[:, -1]
        start, stop = times if len(times) == 2 else (np.full(len(rows), -np.inf), times[0])
        if (early := stop <= start).any():
            raise ValueError(
                f"{self.subject} has a stop time ({stop[early][0]:g}) that is not after its start time "
                f"({start[early][0]:g}) in {rows.first(early)}. Each stop must come after its start."
            )
        levels = self.levels or ((1, 2) if status.max() == 2 and status.min() > 0 else (0, 1))
        if (bad := (status != levels[0]) & (status != levels[1])).any():
            raise ValueError(
                f"The status in {self.name!r} is {status[bad][0]:g} in {rows.first(bad)}. It comes last, and must "
                "be 0/1, 1/2 or boolean, with the later value for an event. For one kind of event, write status == 2."
            )
        stratum = np.zeros(len(rows)) if stratum is None else stratum
        return Coded(np.column_stack([start, stop, status == levels[1], stratum]), levels)

    def check_varies(self, coded: Coded, copies: Array) -> None:
        """Raise an error if so many copies of each row leave nothing to fit."""
        y = coded.y if copies.all() else coded.y[copies > 0]
        if self.domain.is_survival:
            if not y[:, 2].any():
                raise ValueError(f"{self.subject} has no events: every row is censored. The status of an event is 1.")
        elif y.ndim == 2 and not self.domain.has_classes:
            for name, column in zip(coded.classes, coded.y.T, strict=True):
                self._replace(name=name).check_varies(Coded(column), copies)
        elif not np.count_nonzero(y != y[0]):
            code = y[0].argmax() if y.ndim == 2 else y[0]
            value = repr(coded.levels[int(code)]) if coded.levels else f"{code:g}"
            raise ValueError(
                f"{self.subject} is constant: it is {value} in every row used, so there is nothing to fit."
            )
        elif y.ndim == 2 and coded.levels:
            self._check_class_sizes(copies @ coded.y, coded.levels)

    def describe(self, coded: Coded) -> tuple[Response, tuple[str, ...]]:
        """Return the response as results report it, and the note on which class is success."""
        labels = None if self.domain.is_survival else coded.levels
        notes: tuple[str, ...] = ()
        if labels and coded.y.ndim == 1 and (labels != (0, 1) or isinstance(labels[0], bool)):
            notes = (f"Success is {self.name} = {labels[1]!r}, against {labels[0]!r}.",)
        if labels and self.domain.is_ordered:
            notes = (
                f"A positive slope means a higher level of {self.name}: {' < '.join(map(level_name, labels[:12]))}"
                + " < ..." * (len(labels) > 12),
            )
        return Response(self.name, labels), notes


def _tie_near_times(times: Array) -> Array:
    """Give times that differ by rounding alone the earliest of them, as the `timefix` of R's coxph does.

    R's tolerance is relative to the mean time, or absolute. Here it is relative alone, so that units do not matter,
    and a few huge times cannot tie all the others.
    """
    distinct, places = np.unique(times, return_inverse=True)
    size = min(np.abs(distinct).mean(), 10 * np.median(np.abs(distinct)))
    is_new = np.append(True, np.diff(distinct) > _TIME_TOLERANCE * size)
    return distinct[is_new][is_new.cumsum() - 1][places].reshape(times.shape)


def _family_for(y: Array) -> str:
    if y.min() < 0:
        return "These values suit family='gaussian'."
    if (y == np.round(y)).all():
        return "Counts suit family='poisson' or 'quasipoisson', and any numbers family='gaussian'."
    positive = "family='gamma'" if y.min() > 0 else "family=Tweedie(1.5)"
    return f"These values suit {positive} or family='gaussian'."
