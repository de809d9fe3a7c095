"""Encoders and responses as JSON. Reading one runs nothing, and refuses a formula that could run code later."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from penreg.design import Encoder, Response
from penreg.design.formula.coding import Coding
from penreg.design.formula.computed import Computed
from penreg.design.formula.contrasts import CONTRASTS
from penreg.design.formula.functions import FUNCTIONS, WORDS, Learned
from penreg.design.formula.layout import FormulaLayout
from penreg.design.formula.memory import Memory
from penreg.design.formula.scope import look_up
from penreg.design.formula.stateful import FORMULAIC_TRANSFORMS, formulaic_name, is_stateful
from penreg.design.formula.syntax import Call, Expression, parse_expression, shorten
from penreg.design.formula.variables import source_text
from penreg.design.frames.names import quote
from penreg.design.frames.values import Basis
from penreg.design.layout import Layout
from penreg.design.matrix import MatrixLayout
from penreg.storage.portable import a, dump, is_constant, is_plain, load, reading, texts


def write_encoder(encoder: Encoder) -> dict[str, Any]:
    """Return strict JSON, or raise an error if the formula holds the user's own function."""
    saved = {"layout": _dump_layout(encoder.layout), **_dump_origin("offset", encoder.offset)}
    saved["classes"] = list(encoder.classes)
    return saved if encoder.exposure is False else saved | _dump_origin("exposure", encoder.exposure)


def _dump_origin(name: str, origin: Any) -> dict[str, Any]:
    if not isinstance(origin, Computed):
        return {name: origin}
    alone = FormulaLayout((), False, {}, origin.memory, (origin.expression,))
    return {name: True, f"{name}_layout": _dump_layout(alone)}


def read_encoder(saved: Any, trusted: bool = False, context: Mapping[str, Any] | None = None) -> Encoder:
    """Only a `trusted` formula may go beyond the built-ins, to names in `context`."""
    with reading("model"):
        layout, classes = saved["layout"], texts(saved["classes"])
    offset = _load_origin(saved, "offset", trusted, context or {})
    exposure = "exposure" in saved and _load_origin(saved, "exposure", trusted, context or {})
    return Encoder(_load_layout(layout, trusted, context or {}), offset, classes, exposure)


def _load_origin(saved: Any, name: str, trusted: bool, context: Mapping[str, Any]) -> str | Computed | bool:
    alone: Any = f"{name}_layout" in saved and _load_layout(saved[f"{name}_layout"], trusted, context)
    with reading("model"):
        origin = saved[name] if isinstance(saved[name], bool) else a(str, saved[name])
        return Computed(alone.offsets[0], alone.memory) if alone else origin


def write_response(response: Response) -> dict[str, Any]:
    return {"name": response.name, "labels": None if response.labels is None else list(map(dump, response.labels))}


def read_response(saved: Any) -> Response:
    with reading("response"):
        labels = None if saved["labels"] is None else tuple(map(load, a(list, saved["labels"])))
        hash(labels)
        return Response(a(str, saved["name"]), labels)


def _dump_layout(layout: Layout) -> dict[str, Any]:
    if isinstance(layout, MatrixLayout):
        return {"kind": "matrix", "width": layout.width, "names": layout.names and list(layout.names)}
    assert isinstance(layout, FormulaLayout)
    memory = layout.memory
    transforms = {name: found for name, value in memory.captured.items() if (found := formulaic_name(value))}
    constants = {name: value for name, value in memory.captured.items() if name not in transforms}
    for name, value in constants.items():
        if not is_constant(value):
            kind = "function" if callable(value) else "object"
            raise ValueError(
                f"This model cannot be saved, because its formula uses your own {kind} {name!r} and a saved file holds "
                "no code. Compute that term as a column and fit again, or use pickle."
            )
    return {
        "kind": "formula",
        "terms": [list(map(source_text, term)) for term in layout.products],
        "spans_intercept": layout.spans_intercept,
        "offsets": list(map(source_text, layout.offsets)),
        "strata": None if layout.strata is None else source_text(layout.strata),
        "codings": {source_text(variable): _dump_coding(coding) for variable, coding in layout.codings.items()},
        "columns": sorted(memory.columns),
        "constants": {name: dump(value) for name, value in constants.items()},
        "states": {call: {key: dump(item) for key, item in state.items()} for call, state in memory.states.items()},
        **({"transforms": transforms} if transforms else {}),
    }


def _dump_coding(coding: Coding) -> dict[str, Any]:
    return {
        "levels": None if coding.levels is None else list(coding.levels),
        "names": list(coding.names),
        "contrast": None if coding.contrast is None else coding.contrast.tolist(),
    }


def _load_layout(saved: Any, trusted: bool, context: Mapping[str, Any]) -> Layout:
    with reading("model"):
        if saved["kind"] == "matrix":
            return _load_matrix(saved)
        layout = _load_formula(saved)
    for name, text in _beyond_built_ins(layout):
        if not trusted:
            raise ValueError(
                f"The saved formula holds {shorten(text)}, which goes beyond arithmetic and the built-in transforms, "
                "so predicting would run code from the file. If you trust its source, pass trusted=True."
            )
        if (found := look_up(name, context)) is not None and not name.startswith("np."):
            layout.memory.captured[name] = found
    with reading("model"):
        for node in _computed(layout):
            if isinstance(node, Call):
                _check_state(node, layout)
    return layout


def _load_matrix(saved: Any) -> MatrixLayout:
    width, names = a(int, saved["width"]), None if saved["names"] is None else texts(saved["names"])
    if not 0 <= width < 2**31 or (names is not None and len(names) != width):
        raise ValueError("the number of columns is wrong")
    return MatrixLayout(width, names)


def _load_formula(saved: Any) -> FormulaLayout:
    if saved["kind"] != "formula":
        raise ValueError("its kind is unknown")
    memory = Memory(
        set(texts(saved["columns"])),
        {name: _load_plain(value, is_constant) for name, value in saved["constants"].items()},
        {call: {key: load(item) for key, item in state.items()} for call, state in saved["states"].items()},
    )
    memory.captured |= {name: FORMULAIC_TRANSFORMS[found] for name, found in saved.get("transforms", {}).items()}

    def read(text: str) -> Expression:
        return text if text in memory.columns and quote(text) == text else parse_expression(text)

    layout = FormulaLayout(
        tuple(tuple(map(read, texts(term))) for term in a(list, saved["terms"])),
        a(bool, saved["spans_intercept"]),
        {read(text): _load_coding(coding) for text, coding in saved["codings"].items()},
        memory,
        tuple(map(read, texts(saved["offsets"]))),
        None if saved["strata"] is None else read(a(str, saved["strata"])),
    )
    if not all(term and len(set(term)) == len(term) for term in layout.products):
        raise ValueError("a term is empty or repeats a variable")
    if not layout.codings.keys() <= set(layout.variables):
        raise ValueError("a coding belongs to no term")
    if layout.strata is not None and layout.codings[layout.strata].levels is None:
        raise ValueError("the strata have no levels")
    layout.check_size(1)
    return layout


def _computed(layout: FormulaLayout) -> Iterator[Expression]:
    """Yield all that a prediction computes, which is not what stands within a remembered summary."""
    pending = list(layout.variables)
    while pending:
        if layout.memory.summary(node := pending.pop()) is None:
            yield node
            pending.extend(node.operands if isinstance(node, Call) else ())


def _check_state(call: Call, layout: FormulaLayout) -> None:
    """A function tells whether its state is whole, and for how many columns, when it is applied to no rows."""
    function, state = _function(call, layout.memory), layout.memory.states.get(call.text)
    is_needed = isinstance(function, Learned) and not function.is_optional
    is_raw = formulaic_name(function) == "poly" and ("raw" in dict(call.keywords) or len(call.arguments) > 2)
    if (state is None and (is_needed or is_raw)) or (is_stateful(function) and not (state or is_raw)):
        raise ValueError(f"{shorten(call.text)} has no state")
    if is_needed and state is not None:
        value, coding = function.apply(np.empty(0), **state), layout.codings.get(call)
        if isinstance(value, Basis) and coding and value.names != coding.names:
            raise ValueError(f"{shorten(call.text)} does not give its columns")


def _function(call: Call, memory: Memory) -> Any:
    """The built-in function or formulaic's transform behind a call, or None."""
    return own if formulaic_name(own := memory.captured.get(call.function)) else FUNCTIONS.get(call.function)


def _load_plain(saved: Any, is_allowed: Callable[[Any], bool] = is_plain) -> Any:
    if not is_allowed(value := load(saved)):
        raise ValueError("a constant is neither a number nor text")
    return value


def _load_coding(saved: Any) -> Coding:
    names = texts(saved["names"])
    levels = None if saved["levels"] is None else tuple(map(_load_plain, a(list, saved["levels"])))
    contrast = None if saved["contrast"] is None else np.array(saved["contrast"], float)
    if not (names if levels is None else levels) or (levels and len(set(levels)) < len(levels)):
        raise ValueError("a variable has no columns, or a repeated level")
    if contrast is not None and not (contrast.shape == (len(levels or ()), len(names)) and np.isfinite(contrast).all()):
        raise ValueError("a contrast does not fit its levels")
    return Coding(levels, names, contrast)


def _beyond_built_ins(layout: FormulaLayout) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of whatever is no built-in function, column or constant."""
    known = layout.memory.columns | layout.memory.captured.keys() | CONTRASTS.keys()
    known |= {word for words in WORDS.values() for word in words}
    for node in _computed(layout):
        if isinstance(node, Call) and _function(node, layout.memory) is None:
            yield node.function, node.text
        elif isinstance(node, str) and node not in known:
            yield node, node
