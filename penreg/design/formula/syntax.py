"""Read R's expressions, with R's precedence, into trees. Nothing here runs them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn, TypeAlias

from penreg.design.frames.names import RESERVED

_PYTHON_LOGIC = {"and": "&", "or": "|", "~": "!"}
MAX_DEPTH = 100


@dataclass(frozen=True, eq=False)
class Literal:
    """A number, a text or a truth value. NA equals itself here, as two spellings of one call must be equal."""

    value: Any
    text: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Literal) and repr(self.value) == repr(other.value)

    def __hash__(self) -> int:
        return hash(repr(self.value))


@dataclass(frozen=True)
class Call:
    """A function or operator with its arguments. Two spellings of one call are equal."""

    function: str
    arguments: tuple["Expression", ...] = ()
    keywords: tuple[tuple[str, "Expression"], ...] = ()
    text: str = field(default="", compare=False)
    depth: int = field(default=0, compare=False)

    @property
    def operands(self) -> tuple["Expression", ...]:
        return (*self.arguments, *(value for _, value in self.keywords))

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_expression, (self.text,)


Expression: TypeAlias = str | Literal | Call  # a str is a name

DOT = Call(".", text=".")
ATTRIBUTE, ITEM, INVOKE = "(.)", "([])", "(())"  # Python's a.b, a[b] and a(b), where a is any expression
CHAIN = "(<<)"  # Python's a < b < c. Its arguments are the operands, with the symbols between them
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    | (?P<name>(?:(?:base|stats|splines|survival)::)?(?:[\w.]|[^\x00-\xbf\s‘’“”−–×])+)
    | (?P<quoted>`(?:[^`\\]|\\.)*`)
    | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<symbol>%in%|%/%|%%|\*\*|//|&&|\|\||[<>=!]=|\S)
    )""",
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = {"**": "^", "%": "%%", "//": "%/%", "&&": "&", "||": "|"}
_INFIX = {"|": 1, "&": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%%": 7, "%/%": 7, "%in%": 7, ":": 8, "^": 10}
_INFIX |= dict.fromkeys(COMPARISONS, 4)
_PREFIX = {"!": 3, "-": 9, "+": 9}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


class Tokens(NamedTuple):
    source: str
    items: list[_Token]


def tokenize(source: str) -> Tokens:
    found = ((kind, match) for match in _TOKEN.finditer(source.rstrip()) if (kind := match.lastgroup))
    tokens = [_Token(kind, _SYNONYMS.get(match[kind], match[kind]), *match.span(kind)) for kind, match in found]
    return Tokens(source, [*tokens, _Token("end", "", len(source), len(source))])


def parse_sides(tokens: Tokens) -> tuple[Expression, Expression]:
    """Return the two sides of a formula."""
    if not any(token.text == "~" for token in tokens.items[1:]):
        raise ValueError(f"The formula {shorten(tokens.source)!r} has no response. Write it as in 'y ~ x1 + x2'.")
    parser = _Parser(tokens)
    left = parser.expression()
    parser.expect("~")
    right = parser.expression()
    parser.expect("")
    return left, right


def parse_expression(text: str) -> Expression:
    parser = _Parser(tokenize(text))
    expression = parser.expression()
    parser.expect("")
    return expression


def spelling(expression: Expression) -> str:
    """Return the expression as the user wrote it, and a lone name without its backticks."""
    return expression if isinstance(expression, str) else expression.text


def walk(expression: Expression) -> Iterator[Expression]:
    """Yield the expression and everything within it."""
    pending = [expression]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, Call):
            pending.extend(node.operands)


def is_call(expression: Expression, function: str) -> bool:
    return isinstance(expression, Call) and expression.function == function


def shorten(text: str, length: int = 80) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def _links(comparison: Any) -> list[Expression]:
    left, *others = comparison.arguments
    return [left, *others] if comparison.function == CHAIN else [left, Literal(*[comparison.function] * 2), *others]


def _unquote(text: str) -> str:
    return re.sub(r"""\\([`"'\\])""", r"\1", text[1:-1])


def _number(text: str) -> int | float:
    digits = text.removesuffix("L")
    return int(digits) if digits.isdigit() and len(digits) <= 20 else float(digits)


class _Parser:
    """Precedence climbing. A sum is one node however long it is, with `a - b` held as `a + (-b)`."""

    def __init__(self, tokens: Tokens) -> None:
        self.source, self.tokens = tokens
        self.position = 0
        self.level = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, symbol: str) -> None:
        if self.next.text != symbol:
            self.fail(f"{symbol!r} or an operator" if symbol else "an operator such as '+'")
        self.take()

    def fail(self, wanted: str) -> NoReturn:
        token = self.next
        before = self.source[max(0, token.start - 40) : token.start].strip()
        found = "it ends" if token.kind == "end" else f"it has {shorten(token.text)!r}"
        if token.text in ("`", "'", '"'):
            advice = " That quote is never closed."
        elif token.text in _PYTHON_LOGIC and before.count("(") > before.count(")"):
            advice = f" For {token.text!r}, write {_PYTHON_LOGIC[token.text]}."
        elif token.kind == "end" or token.text in (")", "~", "+", "*"):
            advice = ""
        elif token.text == "," and before.endswith(","):
            advice = " In place of an empty argument, name those that follow it, as in degree=2."
        else:
            advice = " A name that holds spaces or symbols, or starts with a digit, goes in backticks: `my name`."
        raise ValueError(f"Cannot read the formula: after {before!r} {found}, where {wanted} should come.{advice}")

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"The formula is nested over {MAX_DEPTH} deep. Compute its inner parts as columns.")

    def call(self, function: str, start: int, arguments: list[Expression], keywords: Any = ()) -> Call:
        """Return the call that runs from `start` to the last token taken."""
        operands = (*arguments, *(value for _, value in keywords))
        depth = max((node.depth for node in operands if isinstance(node, Call)), default=0) + (function != "+")
        self.check_depth(depth)
        text = self.source[start : self.tokens[self.position - 1].end]
        return Call(function, tuple(arguments), tuple(keywords), text, depth)

    def expression(self, floor: int = 0) -> Expression:
        """Read operands for as long as the operators between them bind tighter than `floor`."""
        self.check_depth(self.level // 2)  # a bracket and a sum within it make one level
        self.level += 1
        start = self.next.start
        left = self.operand()
        while (power := _INFIX.get(self.next.text, 0)) > floor:
            if power == _INFIX["+"]:
                left = self.sum(left, start)
            else:
                symbol = self.take().text
                right = self.expression(power - 1 if symbol == "^" else power)
                is_chained = symbol in COMPARISONS and isinstance(left, Call) and left.function in (*COMPARISONS, CHAIN)
                links = [*_links(left), Literal(symbol, symbol), right] if is_chained else []
                left = self.call(CHAIN, start, links) if is_chained else self.call(symbol, start, [left, right])
        self.level -= 1
        return left

    def sum(self, first: Expression, start: int) -> Call:
        parts = [first]
        while self.next.text in ("+", "-"):
            sign = self.take()
            part = self.expression(_INFIX["+"])
            parts.append(part if sign.text == "+" else self.call("-", sign.start, [part]))
        return self.call("+", start, parts)

    def operand(self) -> Expression:
        start = self.next.start
        if self.next.text in _PREFIX:
            symbol = self.take().text
            return self.call(symbol, start, [self.expression(_PREFIX[symbol])])
        if self.next.text in ("(", "[", "{"):
            opener = self.take().text
            items, keywords = self.arguments({"(": ")", "[": "]", "{": "}"}[opener])
            function = "I" if opener == "{" else "(" if opener == "(" and len(items) == 1 and not keywords else "c"
            node: Expression = self.call(function, start, items, keywords)
        else:
            node = self.atom()
        while (longer := self.suffix(node, start)) is not None:
            node = longer
        return node

    def atom(self) -> Expression:
        if self.next.kind in ("symbol", "end"):
            self.fail("a name or a number")
        kind, text, _, _ = self.take()
        if kind == "name":
            return DOT if text == "." else Literal(RESERVED[text], text) if text in RESERVED else text
        if kind == "quoted":
            return _unquote(text)
        return Literal(_number(text) if kind == "number" else _unquote(text), text)

    def suffix(self, node: Expression, start: int) -> Expression | None:
        """Return `node` with the call, subscript or attribute that follows it, or None if nothing does."""
        token, last = self.next, self.tokens[self.position - 1]
        if token.text == "(" and (last.kind == "name" and node is not DOT):
            self.take()
            items, keywords = self.arguments(")")
            if node == "Q" and len(items) == 1 and isinstance(items[0], Literal):
                return str(items[0].value)
            if isinstance(node, str):
                return self.call(node.rpartition("::")[2], start, items, keywords)
            return self.call(INVOKE, start, [node, *items], keywords)
        if token.text == "[":
            self.take()
            items, keywords = self.arguments("]")
            return self.call(ITEM, start, [node, *items], keywords)
        if token.text == "$":
            self.take()
            key = spelling(self.atom())
            return self.call(ITEM, start, [node, Literal(key, key)])
        if token.kind == "name" and token.text.startswith(".") and last.text in (")", "]") and token.start == last.end:
            self.take()
            return self.call(ATTRIBUTE, start, [node, Literal(token.text[1:], token.text)])
        return None

    def arguments(self, closer: str) -> tuple[list[Expression], list[tuple[str, Expression]]]:
        items: list[Expression] = []
        keywords: list[tuple[str, Expression]] = []
        while self.next.text != closer:
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                name, _ = self.take().text, self.take()
                keywords.append((name, self.expression()))
            else:
                items.append(self.expression())
            if self.next.text != ",":
                break
            self.take()
        self.expect(closer)
        return items, keywords
