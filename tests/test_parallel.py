"""Which threads run the refits, and what becomes of the BLAS threads meanwhile."""

import itertools
import threading
import warnings
from types import SimpleNamespace

import joblib
import oracle
import pytest
from threadpoolctl import ThreadpoolController

import penreg
from penreg.parallel import Workers
from penreg.parallel.blas_threads import blas_threads_for, one_blas_thread
from penreg.selection import validation
from penreg.solvers.path import Path

BLAS = ThreadpoolController().select(user_api="blas")


def blas_threads(*_):
    return [library.num_threads for library in BLAS.lib_controllers]


@pytest.fixture
def two_threads():
    with BLAS.limit(limits=2):
        if set(blas_threads()) != {2}:
            pytest.skip("this BLAS has no threads to set")
        yield
        assert set(blas_threads()) == {2}, "the user's setting did not come back"


@pytest.mark.parametrize(("n_jobs", "seconds"), [(None, 1.0), (1, 1.0), (2, 0.0), (2, 1.0)])
def test_a_refit_has_one_blas_thread(n_jobs, seconds, two_threads):
    assert max(map(max, Workers(n_jobs).map(blas_threads, None, range(3), "", seconds))) == 1
    with pytest.raises(ZeroDivisionError):
        Workers(n_jobs).map(divmod, 1, [1, 0, 1], "", seconds)


def test_a_small_fit_has_one_blas_thread(two_threads, monkeypatch):
    seen, follow = set(), Path._follow
    monkeypatch.setattr(Path, "_follow", lambda *args: seen.update(blas_threads()) or follow(*args))
    fit = oracle.simulate("poisson").fit("lasso", select="bic")
    fit.at(0.0123).refit()
    fit.reselect("aic")
    assert seen == {1}


def test_large_data_leaves_threads_to_one_blas_and_limits_may_overlap(two_threads):
    large = blas_threads_for(100_000, 200)
    with large:
        assert blas_threads().count(2) == 1
        one_blas_thread.__enter__()  # as a fit in another thread would, which ends later
    during = blas_threads()
    one_blas_thread.__exit__()
    assert set(during) == {1}


@pytest.mark.parametrize(
    ("family", "seconds", "is_threaded"),
    [
        ("binomial", 0.015, False),
        ("binomial", 0.1, True),
        ("multinomial", 0.1, True),
        ("probit", 0.1, True),
        ("cox", 0.1, False),
        ("cox", 0.5, True),
    ],
)
def test_folds_go_to_threads_only_if_the_gil_leaves_them_work(family, seconds, is_threaded, monkeypatch):
    clock = SimpleNamespace(perf_counter=itertools.count(0.0, seconds).__next__)
    monkeypatch.setattr("penreg.solvers.path.time", clock)
    threads, score = set(), validation._score_fold
    monkeypatch.setattr(validation, "_score_fold", lambda *args: threads.add(threading.get_ident()) or score(*args))
    lam = [0.2 * 0.99**k for k in range(100)]
    oracle.simulate(family, 60, 8).fit("lasso", select=penreg.CV(2), lam=lam, n_jobs=2)
    assert (threads != {threading.get_ident()}) == is_threaded


def test_the_multiprocessing_backend_gives_the_same_fit():
    case = oracle.simulate("gaussian")
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        found = case.fit("lasso", select="cv", n_lam=5)
    assert found.params.equals(case.fit("lasso", select="cv", n_lam=5).params)


def test_a_bootstrap_leaves_the_warnings_of_the_process_alone():
    seen = set()

    def metric(y, prediction):
        seen.add((id(warnings.filters), warnings.showwarning))
        return (y - prediction) ** 2

    oracle.simulate("gaussian").fit("lasso", lam=[0.1, 0.01], select=penreg.CV(2, metric)).bootstrap(2)
    assert seen == {(id(warnings.filters), warnings.showwarning)}


@pytest.mark.filterwarnings("ignore:The mle fit behind")
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_warnings_within_draws_are_gathered_into_one(backend):
    case = oracle.simulate("binomial", 30, 2, offset=False)
    fit = penreg.glm_fit(case.X, case.X[:, 0] > case.X[:, 0].mean(), "binomial", penreg.AdaptiveLasso("mle"), lam=1)
    with joblib.parallel_config(backend), pytest.warns(penreg.ConvergenceWarning, match="Within some draws") as said:
        fit.bootstrap(4, n_jobs=2)
    assert sum(one.category is penreg.ConvergenceWarning for one in said) == 1
