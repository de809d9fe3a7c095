"""On two worker processes."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest

import penreg

RIGHT = " ~ x1 + x2 + x3 + x4 + g"


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "quasipoisson")])
def test_the_fit_is_that_in_memory(client, frame, parts, assert_same, response, family):
    fit, expected = (penreg.glm(response + RIGHT, d, family, "alasso", cov_type="HC1") for d in (parts, frame))
    assert_same(fit, expected)
    assert str(fit.summary()) == str(expected.summary())
    pd.testing.assert_series_equal(fit.predict(parts).compute(), expected.predict(frame))


def test_refits_are_those_of_a_local_run(client, frame):
    def refits():
        folds = penreg.glm("count" + RIGHT, frame, "poisson", "alasso", select=penreg.CV(4), n_lam=20)
        draws = penreg.glm("y" + RIGHT, frame, select=penreg.GDF(4), n_lam=20)
        return folds.path.table, draws.path.table, folds.reselect("bic").bootstrap(4).summary()

    def tasks_run():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    local, before = refits(), tasks_run()
    with joblib.parallel_config(backend="dask", client=client):
        remote = refits()
    assert tasks_run() >= before + 12
    assert remote[0].equals(local[0])
    assert remote[1].equals(local[1])
    assert str(remote[2]) == str(local[2])


def test_the_data_is_sent_once(client, monkeypatch):
    rng = np.random.default_rng(0)
    X, sent, scatter = rng.normal(size=(2000, 30)), [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda data, **options: sent.extend(data) or scatter(data, **options))
    with joblib.parallel_config(backend="dask", client=client):
        penreg.glm_fit(X, X[:, 0] + rng.normal(size=2000), penalty=penreg.ElasticNet([0.5, 1]), select=penreg.CV(3))
    assert sum(np.shape(item) == X.shape for item in sent if isinstance(item, np.ndarray)) == 1
    jobs = [len(item) for item in sent if isinstance(item, bytes)]
    assert len(jobs) >= 2
    assert max(jobs) < X.nbytes / 10


def test_a_worker_may_stop_midway(cluster, parts, tmp_path):
    counter = tmp_path / "reads"

    def stop_at_the_thirtieth_read(part):
        with counter.open("ab") as file:
            file.write(b".")
            file.flush()
            if file.tell() == 30:
                os._exit(1)
        return part

    expected = penreg.glm("count" + RIGHT, parts, "quasipoisson", "alasso", n_lam=20)
    before = set(cluster.run(os.getpid).values())
    fragile = parts.map_partitions(stop_at_the_thirtieth_read, meta=parts._meta)
    with cluster.as_current():
        fit = penreg.glm("count" + RIGHT, fragile, "quasipoisson", "alasso", n_lam=20)
    assert counter.stat().st_size > 60
    assert len(before - set(cluster.run(os.getpid).values())) == 1
    assert fit.params.equals(expected.params)
    assert fit.bse.equals(expected.bse)
