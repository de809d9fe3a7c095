"""A slip gets a warning that names the fix, and a name from another package gets an error that says what to write."""

import io

import numpy as np
import pytest

import penreg
from penreg import DataWarning
from penreg.datasets import load

pytestmark = pytest.mark.filterwarnings("error::penreg.DataWarning")

CELLS, CASES, EYES = load("insurance"), load("esoph"), load("wesdr")
VETERANS = load("veteran")
SHARE = "ncases / (ncases + ncontrols) ~ agegp"


def plain(formula="ret ~ gly", data=EYES, family="binomial", **options):
    return penreg.glm(formula, data, family, "none", **options)


@pytest.mark.parametrize(
    ("slip", "fix"),
    [
        (lambda: plain(SHARE, CASES), "totals as weights="),
        (lambda: plain("Claims / Holders ~ Age", CELLS, "poisson"), r"offset\(log\(exposure\)\)"),
        (lambda: plain().conf_int(0.95), "gives 5% intervals. For 95%, write alpha=0.05"),
        (lambda: plain().summary(0.9), "write alpha=0.1"),
        (lambda: plain().get_prediction(EYES[:1]).summary_frame(0.99), "write alpha=0.01"),
        (lambda: plain("Claims ~ offset(log(Holders))", CELLS, "poisson", offset="log( Holders )"), "given twice"),
        (lambda: plain("Claims ~ offset(log(Holders))", CELLS, "poisson", offset="Holders / 99"), "its logarithm"),
        (lambda: plain(lam=3), "name one, as in penalty="),
        (lambda: plain().at(3), "name one, as in penalty="),
        (lambda: plain("ret ~ .", EYES.reset_index(names="rownames")), "- rownames"),
        (lambda: plain("Claims ~ Age + offset(Holders / 1000)", CELLS, "poisson"), r"log\(Holders / 1000\)"),
        (lambda: plain("Claims ~ Age", CELLS, "quasipoisson", offset=CELLS["Holders"] / 5000), "its logarithm"),
    ],
)
def test_a_slip_is_warned_of(slip, fix):
    with pytest.warns(DataWarning, match=fix):
        slip()


@pytest.mark.parametrize(
    "call",
    [
        lambda: plain(SHARE, CASES, weights="ncases + ncontrols"),
        lambda: plain(SHARE, CASES, "quasibinomial"),
        lambda: plain(SHARE, CASES, cov_type="HC0"),
        lambda: plain("cbind(ncases, ncontrols) ~ agegp", CASES),
        lambda: plain("Claims / Holders ~ Age", CELLS, "poisson", weights="Holders"),
        lambda: plain("Claims ~ Age", CELLS, "poisson", offset=np.log(CELLS["Holders"])),
        lambda: plain("Claims ~ Age", CELLS, "poisson", offset=np.log(CELLS["Holders"] / 1e6)),
        lambda: plain("Claims ~ Age + offset(Holders)", CELLS, "gaussian"),
        lambda: plain("ret ~ rownames", EYES.reset_index(names="rownames")),
        lambda: plain(lam=0),
        lambda: plain("status ~ karno", VETERANS, "poisson", offset=np.log(VETERANS["time"] + 1)),
    ],
)
def test_what_is_meant_passes_without_a_warning(call):
    assert call().converged


def test_the_default_penalty_is_noted_where_it_was_not_named():
    unnamed = penreg.glm("ret ~ gly", EYES, "binomial")
    unnamed.save(file := io.StringIO())
    for printed in (unnamed, unnamed.summary(), penreg.load(io.StringIO(file.getvalue())).summary()):
        assert "this is the lasso. For none, write penalty='none'" in str(printed)
    assert "this is the lasso" not in str(penreg.glm("ret ~ gly", EYES, "binomial", "lasso").summary())


@pytest.mark.parametrize(
    ("name", "advice"),
    {
        "fit": "already fitted",
        "coef": "use params",
        "coef_": "use params",
        "residuals": "resid_response",
        "confint": r"conf_int\(\)",
        "vcov": r"cov_params\(\)",
        "predict_proba": r"predict\(data\)",
        "lambda_min": r"use lam_min",
        "parms": "Did you mean 'params'",
    }.items(),
)
def test_a_familiar_attribute(name, advice):
    fit = plain()
    assert not hasattr(fit, name)
    with pytest.raises(AttributeError, match=advice):
        getattr(fit, name)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: plain().predict(newdata=EYES), "use data="),
        (lambda: plain().predict(EYES, type="response"), "which='mean'"),
        (lambda: plain().predict(EYES, "response"), "use 'mean'"),
        (lambda: plain().predict(EYES, s=0.1), r"at\(lam\)"),
        (lambda: plain().conf_int(level=0.9), "alpha=0.05"),
        (lambda: plain(family="logit"), "use 'binomial'"),
        (lambda: plain(family="ridge"), "it is a penalty"),
        (lambda: plain(family=penreg.MCP()), "is a penalty"),
        (lambda: plain(foldid=[1]), r"CV\(folds=labels\)"),
        (lambda: plain(tau=0.9), r"Quantile\(0.9\)"),
        (lambda: plain(cov_type="robust"), "use 'HC0'"),
        (lambda: plain(na_action="omit"), "missing='drop'"),
        (lambda: penreg.glm("ret ~ gly", EYES, penalty="l1"), "use 'lasso'"),
        (lambda: penreg.glm("ret ~ gly", EYES, penalty="elasticnet"), "use 'enet'"),
        (lambda: penreg.glm("ret ~ gly", "binomial", EYES), "data comes before the family"),
        (lambda: penreg.glm(EYES, "ret ~ gly"), "formula comes before the data"),
        (lambda: plain("ret ~ I(gly > 9 and bmi < 30)"), "write &"),
        (lambda: plain().at("lambda.1se"), "cv1se"),
        (lambda: penreg.lm, "penalty='none'"),
    ],
)
def test_a_familiar_argument(call, advice):
    with pytest.raises((TypeError, ValueError, AttributeError), match=advice) as raised:
        call()
    assert "Did you mean" not in str(raised.value)


def test_bands_come_in_their_natural_order():
    fit = plain("cbind(ncases, ncontrols) ~ C(alcgp, contr.poly)", load("esoph", ordered=True))
    np.testing.assert_allclose(fit.params, [-0.93107637, 2.39163206, -0.01076876, 0.21343371], rtol=1e-6)  # R's
