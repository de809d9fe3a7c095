"""What earlier races found out, so that a rerun has only to verify and time."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Trial:
    """A contender's CPU seconds at one tolerance, and its objectives, or None if it was stopped after that long."""

    cpu: float
    objectives: list[float] | None


@dataclass
class Record:
    """The best objectives that anyone has reached on a task, and each peer's trials by digits of tolerance."""

    best: np.ndarray
    trials: dict[str, dict[int, Trial]] = field(default_factory=dict)


class Memory:
    """Records in a JSON file, or nowhere. No remembered time enters a ratio."""

    def __init__(self, file: Path | None) -> None:
        self._file = file

    def recall(self, key: str, n_lam: int) -> Record:
        """Return a task's record, which is blank if the task is new."""
        entry = self._read().get(key, {"best": [np.inf] * n_lam, "trials": {}})
        trials = {
            name: {int(digits): Trial(**trial) for digits, trial in ladder.items()}
            for name, ladder in entry["trials"].items()
        }
        return Record(np.array(entry["best"]), trials)

    def store(self, key: str, record: Record) -> None:
        """Keep a record, less penreg's trials, since penreg changes between races."""
        if self._file is None:
            return
        trials = {
            name: {digits: asdict(trial) for digits, trial in ladder.items()}
            for name, ladder in record.trials.items()
            if name != "penreg"
        }
        draft = self._file.with_suffix(".draft")
        draft.write_text(json.dumps(self._read() | {key: {"best": record.best.tolist(), "trials": trials}}))
        draft.replace(self._file)

    def _read(self) -> dict:
        return json.loads(self._file.read_text()) if self._file and self._file.exists() else {}
