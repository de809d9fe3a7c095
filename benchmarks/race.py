"""The rule of the race.

Each contender runs at the loosest tolerance, in powers of ten, whose objective is at every λ within the workload's
accuracy of the best that anyone reached. Its time is the best of several runs, which the contenders take in turns.
"""

import tempfile
import timeit
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.contenders import Seconds, Worker, WorkerError, is_installed
from benchmarks.memory import Memory, Trial
from benchmarks.objective import objectives
from benchmarks.task import Task
from benchmarks.workloads import Variant, Workload

DEFAULT_DIGITS = 6  # of penreg's default tolerance
SHORTEST_TURN = 0.1  # seconds; shorter runs are noisy, and so are repeated
OVERHEAD = 1.0  # seconds allowed for saving a path
GRACE = 3.0  # seconds by which a slow first run may exceed its share before a peer is dropped


@dataclass(frozen=True)
class Rules:
    """How much time the race may spend; ``python -m benchmarks --help`` explains each field."""

    contenders: tuple[str, ...] | None = None
    runs: int = 5
    budget: float = 10.0
    cap: float = 120.0
    drop: float = 2.0
    clock: str = "wall"
    memory: Path | None = None


@dataclass(frozen=True)
class Entry:
    """How a contender did. Only one that passed has `seconds`; `gap` is its worst relative excess over the best."""

    status: str
    tol: float | None = None
    gap: float | None = None
    seconds: float | None = None
    version: str = ""


@dataclass
class Race:
    """The contenders' workers on one task."""

    task: Task
    accuracy: float
    workers: dict[str, Worker]
    rules: Rules
    key: str
    _times: dict[tuple[str, int], list[Seconds]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._memory = Memory(self.rules.memory)
        self._record = self._memory.recall(self.key, len(self.task.lam))

    def run(self) -> dict[str, Entry]:
        """Return each contender's entry, and that of penreg at its default tolerance."""
        failed: dict[str, Entry] = {}
        while True:  # a better objective can disqualify a tolerance that had passed
            best = self._record.best
            entries = {}
            for name in self.workers:
                try:
                    entries[name] = failed.get(name) or self._enter(name)
                except WorkerError:
                    entries[name] = failed[name] = Entry("error")
            if "penreg" in entries and "penreg" not in failed:
                entries["penreg default"] = self._verified("penreg", DEFAULT_DIGITS)
            self._confirm_best()
            if np.array_equal(best, self._record.best):
                return self._timed(entries)

    def _enter(self, name: str) -> Entry:
        """Find a contender's loosest passing tolerance."""
        contender = self.workers[name].contender
        digits = contender.first
        while digits > 1 and not self._misses(self._trial(name, digits)):
            digits -= 1
        while digits < contender.last and self._misses(trial := self._trial(name, digits)):
            if trial.cpu > self._limit(name):
                break
            digits += 1
        trial = self._trial(name, digits)
        if trial.objectives is None or trial.cpu > self._limit(name):
            return Entry(f"dropped, over {trial.cpu:.3g} s", 10.0**-digits)
        if self._misses(trial):
            return Entry("inaccurate", 10.0**-digits, self._gap(trial))
        return self._verified(name, digits)

    def _verified(self, name: str, digits: int) -> Entry:
        """Run a tolerance in this race, if it was only remembered."""
        if (name, digits) not in self._times:
            self._try(name, digits, self.rules.cap)
        if (name, digits) not in self._times:
            return Entry(f"dropped, over {self.rules.cap:.3g} s", 10.0**-digits)
        gap = self._gap(self._record.trials[name][digits])
        status = "inaccurate" if gap > self.accuracy else "passed"
        return Entry(status, 10.0**-digits, gap, version=self.workers[name].version)

    def _timed(self, entries: dict[str, Entry]) -> dict[str, Entry]:
        """Time those that passed in turns, so that a busy spell of the machine falls on all alike."""
        keys = {
            label: (label.removesuffix(" default"), round(-np.log10(entry.tol)))
            for label, entry in entries.items()
            if entry.status == "passed" and entry.tol
        }
        for _ in range(self.rules.runs - 1):
            for name, digits in dict.fromkeys(keys.values()):
                self._take_turn(name, digits)
        best = {label: min(getattr(run, self.rules.clock) for run in self._times[key]) for label, key in keys.items()}
        return {label: replace(entry, seconds=best.get(label)) for label, entry in entries.items()}

    def _take_turn(self, name: str, digits: int) -> None:
        times, spent = self._times[name, digits], 0.0
        while spent < SHORTEST_TURN and sum(run.cpu for run in times) < self.rules.budget:
            if not (seconds := self.workers[name].run(10.0**-digits, self.rules.cap)):
                return
            times.append(seconds)
            spent += max(seconds.wall, 1e-3)

    def _confirm_best(self) -> None:
        """Run the fastest contender a hundred times tighter, lest everyone agree on a poor objective."""
        if passing := self._passing():
            name = min(passing, key=lambda name: passing[name][1].cpu)
            digits = min(passing[name][0] + 2, self.workers[name].contender.last)
            if digits not in self._record.trials[name]:
                self._try(name, digits, self.rules.cap)

    def _passing(self) -> dict[str, tuple[int, Trial]]:
        """Return the loosest passing trial so far of each contender that has one."""
        return {
            name: (digits, trial)
            for name in self.workers
            for digits, trial in sorted(self._record.trials.get(name, {}).items(), reverse=True)
            if self._gap(trial) <= self.accuracy
        }

    def _limit(self, name: str) -> float:
        """Return the CPU seconds after which a contender is out: a peer need not finish far behind another."""
        rivals = [trial.cpu for other, (_, trial) in self._passing().items() if other not in (name, "penreg")]
        if name == "penreg" or not rivals:
            return self.rules.cap
        return min(self.rules.cap, self.rules.drop * min(rivals) + GRACE)

    def _trial(self, name: str, digits: int) -> Trial:
        """Return the trial on record, unless there is none or it was stopped sooner than it would be now."""
        trial, limit = self._record.trials.get(name, {}).get(digits), self._limit(name)
        if trial is None or (trial.objectives is None and trial.cpu < limit):
            return self._try(name, digits, min(1.5 * limit, self.rules.cap))  # the margin outlasts timing noise
        return trial

    def _try(self, name: str, digits: int, limit: float) -> Trial:
        worker, trial = self.workers[name], Trial(limit, None)
        ladder = self._record.trials.setdefault(name, {})
        if seconds := worker.run(10.0**-digits, limit + OVERHEAD, keep=True):
            values = objectives(self.task, worker.path())
            # Peers are dropped by their first times, which were all taken under the same load.
            first = ladder.get(digits)
            trial = Trial(first.cpu if first and first.objectives else seconds.cpu, values.tolist())
            self._times[name, digits] = [seconds]
            self._record.best = np.minimum(self._record.best, values)
        ladder[digits] = trial
        self._memory.store(self.key, self._record)
        return trial

    def _gap(self, trial: Trial) -> float:
        if trial.objectives is None or not np.isfinite(trial.objectives).all():
            return np.inf
        return float(np.max((trial.objectives - self._record.best) / np.abs(self._record.best)))

    def _misses(self, trial: Trial) -> bool:
        return trial.objectives is not None and self._gap(trial) > self.accuracy


@dataclass(frozen=True)
class Result:
    """One workload's race. `one_pass` is the seconds of one product of Xᵀ with a vector."""

    workload: str
    shape: tuple[int, int]
    one_pass: float
    entries: dict[str, Entry]

    @property
    def peers(self) -> list[tuple[float, str]]:
        """The seconds and names of the peers that passed, fastest first."""
        passed = [(entry.seconds, name) for name, entry in self.entries.items() if entry.seconds is not None]
        return sorted((seconds, name) for seconds, name in passed if not name.startswith("penreg"))

    def ratio(self, name: str = "penreg") -> float | None:
        """Return how many times faster than the fastest peer an entry was."""
        seconds = self.entries[name].seconds if name in self.entries else None
        return self.peers[0][0] / seconds if seconds and self.peers else None


@threadpool_limits.wrap(1)
def race(name: str, workload: Workload, variant: Variant, rules: Rules) -> Result:
    """Race penreg and the workload's peers, so far as they are wanted and installed."""
    task = workload.task(variant)
    wanted = [each for each in ("penreg", *workload.peers) if rules.contenders is None or each in rules.contenders]
    key = f"{name} {task.X.shape} {variant} {task.lam[0]:.9g} {task.lam[-1]:.9g}"
    with tempfile.TemporaryDirectory() as folder:
        task.save(Path(folder))
        workers = {each: Worker(each, task, Path(folder)) for each in wanted if is_installed(each)}
        try:
            entries = Race(task, workload.accuracy, workers, rules, key).run()
        finally:
            for worker in workers.values():
                worker.stop()
    vector = task.shares
    one_pass = min(timeit.repeat(lambda: vector @ task.X, number=1, repeat=10))
    return Result(name, task.X.shape, one_pass, entries)
