"""From each format of a saved model to the next."""

from typing import Any

from penreg.storage.portable import reading


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    penalty = document["penalty"] | ({"adaptive": False} if document["penalty"]["name"] == "group" else {})
    return document | {"penalty": penalty, "fitted_parameters": 0, "response_deviances": None}


_STEPS = [_from_format_1]


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    with reading("model"):
        for step in _STEPS[document["format"] - 1 :]:
            document = step(document)
    return document
