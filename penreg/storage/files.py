"""Models as files. `schema` says what a file holds."""

import io
import json
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from penreg.design import caller_context
from penreg.fitted import Fitted
from penreg.storage import schema
from penreg.storage.migrations import migrated
from penreg.version import __version__

MARK = "penreg model"


def write(fit: Fitted, file: Any) -> None:
    """See `Results.save`."""
    document = {"kind": MARK, "format": schema.FORMAT, "written_by": f"penreg {__version__}", **schema.write(fit)}
    lines = (f'"{key}": {json.dumps(part, allow_nan=False, separators=(",", ":"))}' for key, part in document.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if not hasattr(file, "write"):
        _replace(_path(file), text.encode())
    elif isinstance(file, io.RawIOBase | io.BufferedIOBase) or "b" in str(getattr(file, "mode", "")):
        file.write(text.encode())
    else:
        file.write(text)


def read(file: Any, trusted: bool) -> Fitted:
    """See `penreg.load`."""
    document = _parse(file.read() if hasattr(file, "read") else _path(file).read_bytes())
    return schema.read(migrated(document), trusted, caller_context() if trusted else {})


def _path(file: Any) -> Path:
    if not isinstance(file, str | bytes | os.PathLike):
        raise TypeError(f"file must be a path or an open file, not a {type(file).__name__}.")
    return Path(os.fsdecode(file)).expanduser()


def _replace(path: Path, content: bytes) -> None:
    """Write beside the file and then rename, so that it is at all times either the old one or the new one."""
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        path.write_bytes(content)
        return
    target = path.resolve()
    draft = target.with_name(f".penreg-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            with suppress(OSError):
                shutil.copymode(target, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _parse(content: str | bytes) -> dict[str, Any]:
    foreign = "This file is not a model that penreg's save() wrote. For a pickled fit that you trust, use pickle.load."
    try:
        document = json.loads(content, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        is_ours = not content or MARK in repr(content[:100])
        raise ValueError(f"The saved model is cut short or damaged ({error})." if is_ours else foreign) from None
    if not isinstance(document, dict) or document.get("kind") != MARK:
        raise ValueError(foreign)
    if type(version := document.get("format")) is not int or version < 1:
        raise ValueError("The saved model is damaged: it has no format number.")
    if version > schema.FORMAT:
        raise ValueError(
            f"This model was saved by a newer penreg, in format {version}, and this one reads up to format "
            f"{schema.FORMAT}. Upgrade penreg to load it."
        )
    return document


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON")
