"""Keeping a column's or level's name as text, whatever it holds and wherever it is written."""

import html
import re
import unicodedata

from penreg.reports.tables import Number

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon "
_GREEK += "phi chi psi omega"
_CAPITALS = r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P P \Sigma T \Upsilon \Phi X \Psi \Omega"
_LATEX = {
    **{char: "\\" + char for char in "#$%&_{}"},
    **{chr(0x3B1 + at): "o" if name == "o" else f"$\\{name}$" for at, name in enumerate(_GREEK.split())},
    **{chr(0x391 + at): f"${name}$" if name[0] == "\\" else name for at, name in enumerate(_CAPITALS.split())},
    **{char: f"\\{name}{{}}" for char, name in zip("ßæÆœŒøØłŁı", "ss ae AE oe OE o O l L i".split(), strict=True)},  # noqa: SIM905
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "°": r"$^\circ$",
    "²": "$^2$",
    "³": "$^3$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    "−": "$-$",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "’": "'",
    "£": r"\pounds{}",
    "€": r"\texteuro{}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def printable(text: str) -> str:
    """Spell out line breaks, terminal codes and whatever else a screen would act on."""
    if text.isprintable():
        return text
    return "".join(
        char if char.isprintable() or unicodedata.category(char) == "Zs" else repr(char)[1:-1] for char in text
    )


def for_html(text: str) -> str:
    return html.escape(printable(text))


def for_plot(text: object, most: int = 32) -> str:
    """matplotlib reads what stands between two dollar signs as mathematics. A long name loses its middle."""
    text = printable(str(text))
    if len(text) > most:
        text = f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
    return text.replace("$", r"\$")


def for_csv(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    if isinstance(text, Number):
        return "" if text.value != text.value else str(text.value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def for_latex(text: str) -> str:
    """ASCII that plain pdfLaTeX can set. A character that its fonts lack is given by its code, as [U+4E2D]."""
    if isinstance(text, Number) and any(map(str.isdigit, text)):
        text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text)
        return "$" + text.replace(",", "{,}").replace("%", r"\%").replace("<", "{<}") + "$"
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", printable(text))))
    escaped = re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash
    return "{}" * escaped.startswith(("[", "*")) + escaped  # the line break before it would take these as its own


def _latex_character(char: str) -> str:
    if char in _LATEX or char.isascii():
        return _LATEX.get(char, char)
    base, *marks = parts = list(unicodedata.normalize("NFKD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if all(part in _LATEX or part.isascii() for part in parts):
        return "".join(map(_latex_character, parts))
    return f"[U+{ord(char):04X}]"
