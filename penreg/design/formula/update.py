"""R's update() of a formula, in which `.` stands for the old side."""

from formulaic import Formula

from penreg.design.formula.parser import RParser, read_sides
from penreg.design.formula.syntax import Call, Expression, is_call, parse_expression, spelling, tokenize
from penreg.design.formula.variables import formula_text, source_text, sum_text, term_name
from penreg.errors import did_you_mean


def updated(old: str, old_right: str, change: str | Formula) -> str:
    """`old_right` is spelt out. So is the result, as in R."""
    text, old_left = formula_text(change), read_sides(old)[0]
    if not (tildes := [token for token in tokenize(text).items if token.text == "~"]):
        raise ValueError(f"{text!r} is no formula. With . for the old side, write as in '. ~ . + x' or 'log(.) ~ .'.")
    left, right = text[: tildes[0].start].strip() or ".", text[tildes[0].end :]
    is_bracketed = left != "." and isinstance(old_left, Call) and not old_left.function[0].isalpha()
    left = _with_dots_as(left, f"({source_text(old_left)})" if is_bracketed else source_text(old_left))

    side = parse_expression(_with_dots_as(right, f"({old_right})"))
    parts = side.arguments if isinstance(side, Call) and side.function == "+" else (side,)
    # Within one formula a minus does not take an offset away. Here it does, as in R.
    offsets = {part: part.arguments for part in parts if isinstance(part, Call) and _removes_offset(part)}
    expansion = RParser().expand(Call("+", tuple(part for part in parts if part not in offsets)))
    known = RParser().expand(parse_expression(old_right)).terms
    for term in [*expansion.removed, *(offset for offset in offsets.values() if offset not in expansion.terms)]:
        if len(term) == 1 and not any(term[0] in product for product in known):
            name = spelling(term[0])
            raise ValueError(f"The model has no term {name!r} to take away.{did_you_mean(name, map(term_name, known))}")
    return (
        f"{left} ~ {sum_text([term for term in expansion.terms if term not in offsets.values()], expansion.intercept)}"
    )


def _removes_offset(part: Expression) -> bool:
    return isinstance(part, Call) and part.function == "-" and is_call(part.arguments[0], "offset")


def _with_dots_as(text: str, old: str) -> str:
    for token in reversed(tokenize(text).items):
        if (token.kind, token.text) == ("name", "."):
            text = text[: token.start] + old + text[token.end :]
    return text
