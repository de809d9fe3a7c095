"""Warnings, and the messages for a misspelt name or a number out of range."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from penreg.familiar import bare, familiar

_PACKAGE = str(Path(__file__).parent / "_")[:-1]
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class ConvergenceWarning(UserWarning):
    """A fit stopped short of its tolerance, or has no finite solution.

    Examples
    --------
    >>> import penreg
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     fit = penreg.glm("y ~ x", {"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]}, "binomial", "none")
    >>> caught[0].category is penreg.ConvergenceWarning, fit.converged
    (True, False)
    """


class DataWarning(UserWarning):
    """The data could be fitted, but may not mean what was intended.

    Examples
    --------
    >>> import penreg
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     fit = penreg.glm("bwt ~ age^2", penreg.datasets.load("birthwt"))
    >>> caught[0].category is penreg.DataWarning
    True
    >>> print(caught[0].message)
    As in R, age^2 is just age. For a power, write I(age^2).
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package, which is the one the user wrote."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's messages in place of warning. The filters of `warnings` belong to the whole process."""
    token = _held.set(messages := list[str]())
    try:
        yield messages
    finally:
        _held.reset(token)


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """Return a sentence with the names nearest to `name`, led by a space, or nothing if none is near."""
    spellings = {str(option).lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), spellings, n=3)
    return f" Did you mean {' or '.join(repr(spellings[match]) for match in nearest)}?" if nearest else ""


def hint(place: str, name: object, known: Iterable[str], otherwise: str = ".") -> str:
    """Return the end of a sentence on an unknown name of penreg's: what to write for it, or the name that it misspells.

    Among penreg's own names, one that merely looks alike may mean the opposite, as robust and nonrobust do.
    """
    endings = {bare(option): f". Did you mean {option!r}?" for option in known}
    endings |= {spelling: f": {advice}." for spelling, advice in familiar(place).items()}
    alike = [spelling for spelling in endings if spelling[:1] == bare(name)[:1]]
    nearest = difflib.get_close_matches(bare(name), alike, n=1, cutoff=0.8)
    return endings[nearest[0]] if nearest else otherwise


def match_option(argument: str, name: object, options: Iterable[str]) -> str:
    """Return the option that `name` spells in any letter case, or raise an error that says what to write."""
    spellings = {option.lower(): option for option in options}
    if isinstance(name, str) and name.strip().lower() in spellings:
        return spellings[name.strip().lower()]
    choices, shown = ", ".join(map(repr, spellings.values())), " ".join(repr(name)[:60].split())
    advice = hint(argument, shown, spellings.values())
    raise ValueError(f"Unknown {argument} {shown}{advice} The choices are {choices}.")


def refuse_unknown(function: str, unknown: Iterable[str], known: Iterable[str], place: str = "") -> None:
    """Refuse keyword arguments. `place` is the function under which their advice stands, if that is another."""
    for name in unknown:
        raise TypeError(f"{function}() has no argument {name!r}{hint(place or function, name, known)}")


def check_number(
    argument: str, value: object, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return `value` as a finite float between `low` and `high`, which `strict` excludes."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(number := float(value)):
        inside = low < number < high if strict else low <= number <= high
        if inside:
            return number
    if high < math.inf:
        wanted = f"a number {'strictly ' if strict else ''}between {low:g} and {high:g}"
    elif low > -math.inf:
        wanted = f"a number {'greater than' if strict else 'of at least'} {low:g}"
    else:
        wanted = "a finite number"
    raise ValueError(f"{argument} must be {wanted}, not {value!r}.")


def check_count(argument: str, value: object, low: int = 1) -> int:
    """Return `value` as a whole number of at least `low`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= low:
        return int(value)
    raise ValueError(f"{argument} must be a whole number of at least {low}, not {value!r}.")
