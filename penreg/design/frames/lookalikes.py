"""Question levels that are probably slips of the keyboard, or no levels at all."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from unicodedata import category, normalize

from penreg.design.frames.messy import is_total, number_advice
from penreg.design.frames.names import quote
from penreg.design.frames.values import Factor, examples
from penreg.errors import DataWarning, warn

_TYPOGRAPHY = str.maketrans("‐‑‒–—−‘’“”。、", "------''\"\".,")
# Signs, and a lone * or ', carry meaning: A+, A- and A* are grades. So does whatever stands among digits.
_AROUND = re.compile(r"""^(["'`*_]+)([^\W_].*?)\1$""")
_BETWEEN_LETTERS = re.compile(r"(?<=[^\W\d_])[-_.,\s]{1,4}(?=[^\W\d_])")
_PLACEHOLDER = re.compile(r"[?.]|NA|[Nn]/[Aa]|[Nn]a[Nn]|NaT|<NA>|NULL|null|#N/A|#[A-Z/0]+[!?]")


def _bare(text: str) -> str:
    """Return a label without its letter case, typography and stray punctuation."""
    text = normalize("NFKC", text).casefold().translate(_TYPOGRAPHY)
    if not text.isprintable():
        text = "".join(char for char in text if char.isspace() or category(char) not in ("Cc", "Cf"))
    bare = _AROUND.sub(r"\2", " ".join(text.split())).rstrip(".,;:!? ").lstrip(",;: ")
    return _BETWEEN_LETTERS.sub(" ", bare) or text


def _alike(labels: Iterable[str], key: Callable[[str], str]) -> list[list[str]]:
    groups = defaultdict(list)
    for label in labels:
        groups[key(label)].append(label)
    return [group for group in groups.values() if len(group) > 1]


def check_spellings(name: str, levels: Sequence[object]) -> None:
    """Warn of levels that may be one. They stay apart, since `Aa` and `aa` can be genotypes."""
    groups = _alike((level for level in levels if isinstance(level, str)), _bare)
    if not groups:
        return
    if all(len(set(map(str.lower, group))) == 1 for group in groups):
        difference, fix = "letter case", ".str.lower()"
    else:
        plainest, *_, oddest = sorted(groups[0], key=lambda label: len(ascii(label)))
        difference, fix = "punctuation, spacing or the form of their letters", f".replace({oddest!r}, {plainest!r})"
    warn(
        f"{name!r} has levels that differ only in {difference}: {examples(one for group in groups for one in group)}. "
        f"They are kept apart. If they mean the same, merge them with {fix}.",
        DataWarning,
    )


def check_placeholders(name: str, factor: Factor) -> None:
    """Warn of text that stands for a missing value or marks a row of totals, and is about to become a level."""
    if factor.declared or number_advice(factor):  # which says more
        return
    counts = dict(zip(map(str, factor.levels), factor.counts().tolist(), strict=True))
    if marks := [label for label, count in counts.items() if count and _PLACEHOLDER.fullmatch(label)]:
        warn(
            f"Column {name!r} has the level {examples(marks)}, which may stand for a missing value. If so, read the "
            f"file with na_values={marks[:5]} and skipinitialspace=True. If not, write factor({quote(name)}).",
            DataWarning,
        )
    if totals := [label for label, count in counts.items() if count == 1 and is_total(label)]:
        warn(
            f"Column {name!r} is {totals[0]!r} in one row, which is fitted like any other. If it is a row of totals, "
            f"drop it. If not, write factor({quote(name)}).",
            DataWarning,
        )
