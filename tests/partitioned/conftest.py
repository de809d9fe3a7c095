import logging
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

CUTS = [0, 0, 150, 160, 400, 400, 700]


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options)
    with local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(cluster):
    """A client within Dask's configuration could not be pickled, as it must be to restart a worker."""
    with cluster.as_current():
        yield cluster


@pytest.fixture(autouse=True)
def in_this_process():
    """Tests that do not ask for the cluster run the same tasks without its overhead."""
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="package")
def frame():
    """The level "a", which is the baseline, is in the last partition only. The third has no complete row."""
    rng, n = np.random.default_rng(0), CUTS[-1]
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "x3", "x4"])
    data["x2"] += np.linspace(-1, 1, n) + 0.5 * data.x1
    data["g"] = rng.choice(["b", "c", "d"], n)
    data.loc[660:, "g"] = "a"
    data["w"], data["o"] = rng.integers(0, 4, n).astype(float), rng.uniform(-0.3, 0.3, n)
    data["id"], data["fold"] = rng.integers(0, 40, n), rng.integers(0, 3, n)
    eta = 0.3 + 0.6 * data.x1 - 0.4 * data.x2 + 0.5 * (data.g == "c")
    data["y"] = eta + rng.normal(size=n)
    data["count"] = rng.poisson(np.exp(eta) * rng.gamma(4, 0.25, n))
    data["size"] = rng.gamma(3, np.exp(eta / 3) / 3)
    data["label"] = np.where(eta + rng.logistic(size=n) > 0.5, "yes", "no")
    data["kind"] = np.array(["p", "q", "r"])[(np.outer(eta, [1, 0, -1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)]
    data.loc[150:159, "x1"] = np.nan
    data.loc[155, "g"] = "only in a dropped row"
    data.loc[rng.choice(n, 12), "x3"] = np.nan
    data.loc[[3, 500], "g"] = None
    return data


@pytest.fixture(scope="package")
def split():
    def split(data, cuts=CUTS):
        lazy = dd.from_map(lambda ends: data.iloc[slice(*ends)], list(pairwise(cuts)), meta=data[:0])
        return lazy.persist(scheduler="synchronous")  # or Dask would convert the text again in every pass

    return split


@pytest.fixture(scope="package")
def parts(frame, split):
    return split(frame)


@pytest.fixture
def passes(caplog):
    caplog.set_level(logging.DEBUG, "penreg.partitioned")
    return lambda: sum(record.name == "penreg.partitioned" for record in caplog.records)


@pytest.fixture(scope="package")
def assert_same():
    def assert_same(fit, expected):
        assert fit.converged
        assert (fit.nobs, fit.selected) == (expected.nobs, expected.selected)
        assert fit.params.index.equals(expected.params.index)
        for name in ("lam", "params", "bse", "deviance", "null_deviance", "scale", "df_model", "llf"):
            np.testing.assert_allclose(getattr(fit, name), getattr(expected, name), 1e-6, 1e-9, err_msg=name)

    return assert_same
