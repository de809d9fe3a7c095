"""Measure what a user waits for, beyond one path. Each figure is a ratio."""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import ThreadpoolController, threadpool_limits

import penreg
from benchmarks.contenders import ROOT, Worker, is_installed
from benchmarks.fits import penreg_fit
from benchmarks.race import Rules, race
from benchmarks.report import markdown
from benchmarks.task import Task
from benchmarks.workloads import WORKLOADS, Variant, Workload

_BLAS = ThreadpoolController()


class Line(NamedTuple):
    """A measured amount over the one it is compared with."""

    what: str
    amount: float
    reference: float
    unit: str = "s"

    def cells(self) -> list[str]:
        """Return the line's row of the table."""
        return [
            self.what,
            f"{self.amount:.3g} / {self.reference:.3g} {self.unit}",
            f"{self.amount / self.reference:.2f}",
        ]


@dataclass(frozen=True)
class Setup:
    """The size of the data, and the rules of the races that find equal accuracy."""

    scale: float
    rules: Rules

    def variant(self, rows: int = 1, columns: int = 1) -> Variant:
        """Return the variant with so many times the rows and columns."""
        return Variant(scale_n=self.scale * rows, scale_p=self.scale * columns)

    def task(self, name: str) -> Task:
        """Return a workload of the race."""
        return WORKLOADS[name].task(self.variant())


def _best(call: Callable[[], object], runs: int = 7, budget: float = 3.0, least: int = 2) -> float:
    """Return the least seconds of several runs."""
    times: list[float] = []
    while len(times) < least or (len(times) < runs and sum(times) < budget):
        times.append(timeit.timeit(call, number=1))
    return min(times)


def _best_in_turns(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return each call's least seconds. They alternate, so that a busy spell of the machine falls on all alike."""
    times = [[_best(call, runs=20, budget=0.1, least=1) for call in calls] for _ in range(rounds)]
    return list(np.min(times, axis=0))


def _on_all_cores(call: Callable[..., object], **options: object) -> Callable[[], object]:
    """Return the call with BLAS threads as a user has them."""
    return _BLAS.wrap(limits=os.cpu_count())(partial(call, **options))


def _r_seconds(name: str, task: Task, tol: float, cap: float) -> float:
    """Return the seconds of one run in R, or the cap, a lower bound, if it takes longer."""
    with tempfile.TemporaryDirectory() as folder:
        task.save(Path(folder))
        worker = Worker(name, task, Path(folder))
        try:
            seconds = worker.run(tol, cap)
        finally:
            worker.stop()
    return seconds.wall if seconds else cap


def _with_folds(task: Task) -> Task:
    return replace(task, folds=np.arange(len(task.y)) % 10)


def imports(setup: Setup) -> Iterator[Line]:
    """Each import in fresh interpreters, in turn, from bytecode as pip installs it."""
    compileall.compile_dir(Path(penreg.__file__).parent, quiet=1)

    def seconds(module: str) -> float:
        code = f"from time import perf_counter as now; start = now(); import {module}; print(now() - start)"
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))

    ours, theirs = np.min([(seconds("penreg"), seconds("formulaic")) for _ in range(5)], axis=0)
    yield Line("`import penreg` / `import formulaic`", ours, theirs)


def example(setup: Setup) -> Iterator[Line]:
    """The README's example with its summary."""
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    data = penreg.datasets.load("biochemists")
    formula = "art ~ " + " + ".join(data.columns.drop("art"))
    ours = _best(lambda: penreg.glm("art ~ .", data, family="quasipoisson", penalty="alasso").summary(), 20)
    theirs = _best(lambda: smf.glm(formula, data, family=sm.families.Poisson()).fit().summary(), 20)
    yield Line("the first example / one unpenalized statsmodels fit, with summaries", ours, theirs)


def formula(setup: Setup) -> Iterator[Line]:
    """A formula with many plain columns."""
    task = Workload("gaussian", 500, 5000, "block", 0.05).task(setup.variant())
    frame = pd.DataFrame(np.column_stack([task.y, task.X])).add_prefix("x").rename(columns={"x0": "y"})
    by_formula = _best(lambda: penreg.glm("y ~ .", frame, lam=task.lam, select="none"))
    by_arrays = _best(lambda: penreg.glm_fit(task.X, task.y, lam=task.lam, select="none"))
    yield Line("`y ~ .` on 5,000 columns, less 50 ms / `glm_fit`", max(by_formula - 0.05, 0), by_arrays)


def cv(setup: Setup) -> Iterator[Line]:
    """Ten shared folds, at the tolerances with which each passes the race on the whole data."""
    for name in ("wide", "logit-wide"):
        entries = race(name, WORKLOADS[name], setup.variant(), setup.rules).entries
        task = _with_folds(setup.task(name))
        fit = partial(penreg_fit, task, tol=entries["penreg"].tol)
        passes = [partial(_passes_over, task, threads) for threads in (1, 2)]
        one_core, two_cores, *machine = _best_in_turns(fit, _on_all_cores(fit, n_jobs=2), *passes)
        if "glmnet" in entries and entries["glmnet"].status == "passed":
            glmnet = _r_seconds("glmnet", task, entries["glmnet"].tol or 0, setup.rules.cap)
            yield Line(f"10 folds of `{name}`: `cv.glmnet` / penreg", glmnet, one_core)
        yield Line(f"10 folds of `{name}`: one core / two", one_core, two_cores)
        yield Line("the machine meanwhile, on plain passes over X: one core / two", *machine)


def _passes_over(task: Task, threads: int) -> None:
    """Work that shares nothing but the machine, and so shows the most that a second core can give."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(np.dot, [task.shares] * 100, [task.X] * 100))


def threads(setup: Setup) -> Iterator[Line]:
    """Small fits, with BLAS threads and two workers against neither."""
    squares, cox = (
        Workload(family, 1000, 200, "AR", 0.02, signals=10).task(setup.variant()) for family in ("gaussian", "cox")
    )
    nets = penreg.ElasticNet([0.3, 0.6, 1])
    for what, fit in [
        ("a path of `small`", partial(penreg_fit, setup.task("small"))),
        ("10 folds of `small`", partial(penreg_fit, _with_folds(setup.task("small")))),
        ("10 folds of Cox on 1,000 × 200", partial(penreg_fit, _with_folds(cox))),
        (
            "three elastic nets on 1,000 × 200",
            partial(penreg.glm_fit, squares.X, squares.y, penalty=nets, select="bic"),
        ),
    ]:
        yield Line(f"{what}: threads / none", *_best_in_turns(_on_all_cores(fit, n_jobs=2), fit))


def _peak_megabytes(call: Callable[[], object]) -> float:
    """Return the peak of what Python and NumPy allocate during a second call."""
    call()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def memory(setup: Setup) -> Iterator[Line]:
    """The peak beyond the input, with standardization."""
    for name in ("wide", "logit-tall", "sparse"):
        task = replace(setup.task(name), standardize=True)
        task = replace(task, lam=task.lam / task.scales().mean())  # sparse columns are far from unit scale
        X = task.X
        size = (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes if sparse.issparse(X) else X.nbytes) / 1e6
        for what, each in [("a path", task), ("10 folds", _with_folds(task))]:
            peak = _peak_megabytes(partial(penreg_fit, each))
            yield Line(f"memory for {what} of `{name}` / X", peak, size, unit="MB")


def growth(setup: Setup) -> Iterator[Line]:
    """Ten times the data."""
    for name, what, larger in [
        ("tall", "rows", setup.variant(rows=10)),
        ("wide", "columns", setup.variant(columns=10)),
    ]:
        fits = [partial(penreg_fit, WORKLOADS[name].task(each)) for each in (larger, setup.variant())]
        large, usual = _best_in_turns(*fits)
        yield Line(f"ten times the {what} of `{name}` / `{name}`", large, usual)


def weights(setup: Setup) -> Iterator[Line]:
    """Componentwise weights, followed by a path of one λ so that little else is timed."""
    task = Workload("poisson", 200, 10_000, "AR", 0.01).task(setup.variant())
    fit = partial(penreg.glm_fit, task.X, task.y, "poisson", select="none")
    componentwise = _best(partial(fit, penalty=penreg.AdaptiveLasso(init="cr"), lam=1e6))
    yield Line("CR weights on 200 × 10,000 counts / one lasso path", componentwise, _best(fit))


def lad(setup: Setup) -> Iterator[Line]:
    """Least absolute deviations on wide and on tall data. R's fits are independent, so it runs every tenth."""
    wide = replace(WORKLOADS["lad"], n=500, p=50_000)
    tasks = [each.task(setup.variant()) for each in (wide, replace(wide, family="gaussian"))]
    robust, squares = _best_in_turns(*(partial(penreg_fit, task) for task in tasks))
    yield Line("LAD / least squares on 500 × 50,000, both to 0.2 λ_max", robust, squares)
    if is_installed("quantreg"):
        task = Workload("lad", 20_000, 50, "AR", 0.001).task(setup.variant())
        in_r = 10 * _r_seconds("quantreg", replace(task, lam=task.lam[5::10]), 1e-6, setup.rules.cap)
        yield Line("LAD on 20,000 × 50 / 100 fits of `rq.fit.lasso`", _best(partial(penreg_fit, task)), in_r)


MEASURES = {each.__name__: each for each in (imports, example, formula, cv, threads, memory, growth, weights, lad)}


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.waits", description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="measure", help=f"by default all: {', '.join(MEASURES)}")
    parser.add_argument("--scale", type=float, default=1.0, help="multiply n and p, whatever the labels say")
    parser.add_argument("--memory", type=Path, help="the race's file of remembered tolerances")
    arguments = parser.parse_args()
    if unknown := set(arguments.measures) - set(MEASURES):
        parser.error(f"unknown {', '.join(sorted(unknown))}; choose from {', '.join(MEASURES)}")
    setup = Setup(arguments.scale, Rules(("penreg", "glmnet"), budget=0, memory=arguments.memory))
    rows = []
    with threadpool_limits(1):
        for name in arguments.measures or MEASURES:
            for line in MEASURES[name](setup):
                rows.append(line.cells())
                print(*rows[-1], sep="   ", file=sys.stderr)
    print(markdown(["what", "measured", "ratio"], rows))


if __name__ == "__main__":
    main()
