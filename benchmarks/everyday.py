"""Everyday calls: a frame, a formula and the defaults, beside a peer's defaults or a plainer call of penreg."""

import importlib.util
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import penreg
from benchmarks import frames, programs
from benchmarks.contenders import ROOT, is_installed
from benchmarks.report import figure, markdown
from benchmarks.workloads import Variant

_TURNS, _BUDGET = 3, 10.0  # a time is the best of so many turns, or of those that begin within so many seconds

Timer = Callable[[pd.DataFrame], float | None]  # CPU seconds, or None for a peer that is not installed


def _seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


@dataclass(frozen=True)
class Ours:
    """A call of `penreg.glm` with its summary, on the frame or on so many Dask `parts` of it."""

    family: Any
    penalty: Any = "lasso"
    select: str | None = None
    parts: int = 0
    response: str = "y"

    def __call__(self, frame: pd.DataFrame) -> float:
        formula, data = f"{'Surv(time, y)' if 'time' in frame else self.response} ~ .", frame
        if self.parts:
            import dask.dataframe as dd

            data = dd.from_pandas(frame, npartitions=self.parts)
        options: dict[str, Any] = {"select": self.select} if self.select else {}
        fit = partial(penreg.glm, formula, data, self.family, self.penalty, **options)
        return _seconds(fit if self.select == "none" else lambda: str(fit().summary()))  # a path alone has none


def _glmnet(function: str, family: str, frame: pd.DataFrame, alpha: float = 1, relax: bool = False) -> float | None:
    if not is_installed("glmnet"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(file := Path(folder, "frame.csv"), index=False, float_format="%.7g")
        command = ["Rscript", str(ROOT / "benchmarks" / "everyday.R"), str(file), function, family]
        return float(subprocess.check_output([*command, str(alpha), str(relax)]))


def _glum(frame: pd.DataFrame) -> float | None:
    """A standardized lasso path on penreg's grid. glum holds factors as codes too."""
    if importlib.util.find_spec("glum") is None:
        print("Skipping glum: it is not installed.", flush=True)
        return None
    from glum import GeneralizedLinearRegressor

    path = {"l1_ratio": 1, "alpha_search": True, "n_alphas": 100, "min_alpha_ratio": 1e-4}
    model = GeneralizedLinearRegressor(family="poisson", scale_predictors=True, drop_first=True, **path)
    return _seconds(partial(model.fit, frame.drop(columns="y"), frame["y"]))


@dataclass(frozen=True)
class Call:
    """`others` are what `ours` is compared with, by their labels."""

    what: str
    data: Callable[[Variant], pd.DataFrame]
    ours: Ours
    others: dict[str, Timer]


def _call(what: str, shape: tuple[str, int, int], ours: Ours, label: str, other: Timer) -> Call:
    return Call(what, partial(frames.numbers, *shape), ours, {label: other})


_POISSON_PATHS: dict[str, Timer] = {"glmnet's path": partial(_glmnet, "glmnet", "poisson"), "glum's path": _glum}
_ADAPTIVE = partial(Ours, "quasipoisson", "alasso")
_PATH, _CV = partial(Ours, select="none"), partial(_glmnet, "cv.glmnet")

# fmt: off
CALLS = {
    "factors": Call("Poisson path, six factors of 584 levels", frames.factors, _PATH("poisson"), _POISSON_PATHS),
    "factors-adaptive": Call("quasi-Poisson adaptive lasso, the same", frames.factors, _ADAPTIVE(), _POISSON_PATHS),
    "square": _call("least squares", ("gaussian", 2000, 1500), Ours("gaussian"), "cv.glmnet", partial(_CV, "gaussian")),
    "square-logit": _call("logistic", ("binomial", 1000, 600), Ours("binomial"), "cv.glmnet", partial(_CV, "binomial")),
    "ridge-logit": _call("logistic ridge", ("binomial", 1000, 2000), Ours("binomial", "ridge"),
                         "cv.glmnet", partial(_CV, "binomial", alpha=0)),
    "classes": _call("multinomial path, five classes", ("multinomial", 50_000, 100), _PATH("multinomial"),
                     "glmnet's path", partial(_glmnet, "glmnet", "multinomial")),
    "mcp-logit": _call("logistic MCP", ("binomial", 500, 2000), Ours("binomial", "mcp"), "our lasso", Ours("binomial")),
    "mcp-cox": _call("Cox MCP", ("cox", 200, 500), Ours("cox", "mcp"), "our lasso", Ours("cox")),
    "scad-classes": _call("multinomial SCAD, cross-validated", ("multinomial", 300, 30),
                          Ours("multinomial", "scad", "cv"), "our lasso", Ours("multinomial", select="cv")),
    "probit": _call("probit path", ("binomial", 50_000, 100), _PATH(penreg.Binomial("probit")),
                    "our logit", _PATH("binomial")),
    "tweedie": _call("Tweedie path", ("poisson", 50_000, 100), _PATH(penreg.Tweedie()),
                     "our Poisson", _PATH("poisson")),
    "quantile": _call("upper quartile", ("gaussian", 500, 1000), Ours(penreg.Quantile(0.75)),
                      "our least squares", Ours("gaussian")),
    "dask": _call("quasi-Poisson adaptive lasso, eight Dask parts", ("poisson", 2_000_000, 30), _ADAPTIVE(parts=8),
                  "ours in memory", _ADAPTIVE()),
}


def _models(n: int, p: int) -> dict[str, Call]:
    """Each model beside its nearest plainer one, or glmnet's."""
    groups, numbers = np.arange(p) // 5, partial(frames.numbers, "gaussian", n, p)
    return {
        "theta": Call("negative binomial path, θ estimated", partial(frames.overdispersed, n, p),
                      _PATH("negative_binomial"), {"our Poisson": _PATH("poisson")}),
        "ordinal": Call("ordinal path, five levels", partial(frames.ordered, n, p),
                        _PATH("ordinal"), {"our logit": _PATH("binomial", response="I(y > 1)")}),
        "responses": Call("group lasso path, five responses", partial(frames.responses, n, p),
                          _PATH("gaussian", "group", response="cbind(y0, y1, y2, y3, y4)"),
                          {"glmnet's path": partial(_glmnet, "glmnet", "mgaussian")}),
        "group-mcp": Call("group MCP path, groups of five", numbers, _PATH("gaussian", penreg.GroupMCP(groups=groups)),
                          {"our group lasso": _PATH("gaussian", penreg.GroupLasso(groups))}),
        "relaxed": Call("relaxed lasso", numbers, Ours("gaussian", "relaxed"),
                        {"cv.glmnet": partial(_CV, "gaussian", relax=True)}),
    }


def _differences(family: str, what: str, suffix: str) -> dict[str, Call]:
    return {
        f"fused{suffix}": Call(f"{what} fused lasso path", partial(frames.runs, family), _PATH(family, "fused"),
                               {"our lasso": _PATH(family), "Clarabel": partial(programs.clarabel_fused, family)}),
        f"levels{suffix}": Call(f"{what} fused levels, of 30, 20 and 10", partial(frames.levels, family),
                                Ours(family, "levels"), {"our adaptive lasso": Ours(family, "alasso")}),
    }
# fmt: on


CALLS |= _models(5000, 200) | {f"{name}-wide": call for name, call in _models(500, 5000).items()}
CALLS |= _differences("gaussian", "least-squares", "") | _differences("binomial", "logistic", "-logit")
CALLS["margins"] = Call(
    "hinge path, four classes",
    partial(frames.ordered, 200, 500, levels=4),
    _PATH("hinge"),
    {"HiGHS": programs.highs_hinge},
)


class Timing(NamedTuple):
    """`megabytes` is the peak of what penreg allocates."""

    name: str
    shape: tuple[int, int]
    seconds: float
    megabytes: float
    others: dict[str, float]

    def cells(self) -> list[str]:
        """Return its row of the table."""
        own = [self.name, CALLS[self.name].what, "{:,} × {:,}".format(*self.shape), figure(self.seconds)]
        others = "; ".join(f"{label} {figure(seconds)}" for label, seconds in self.others.items())
        ratios = "; ".join(figure(seconds / self.seconds) for seconds in self.others.values())
        return [*own, f"{self.megabytes:.0f}", others, ratios]


@threadpool_limits.wrap(1)
def measure(name: str, variant: Variant) -> Timing:
    """Time a call and its others in turns, after a first run that is weighed instead."""
    call = CALLS[name]
    frame, timers = call.data(variant), {"": call.ours, **call.others}
    tracemalloc.start()
    call.ours(frame)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    times: dict[str, list[float]] = {label: [] for label in timers}
    for _ in range(_TURNS):
        for label, timer in list(timers.items()):
            if (seconds := timer(frame)) is not None:
                times[label].append(seconds)
            if seconds is None or sum(times[label]) > _BUDGET:
                del timers[label]
    best = {label: min(found) for label, found in times.items() if found}
    return Timing(name, frame.filter(regex="^(?!y|time)").shape, best.pop(""), megabytes, best)


def table(timings: list[Timing]) -> str:
    """Return a row for each call. A ratio is the other's time over penreg's."""
    return markdown(["name", "call", "n × p", "penreg, s", "MB", "beside, s", "ratio"], [t.cells() for t in timings])
