import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import penreg


@pytest.mark.parametrize("family", ["gaussian", "binomial", "quasipoisson", "cox", "theta", "ordinal"])
@pytest.mark.parametrize(("penalty", "ratio"), [("lasso", 1), (penreg.ElasticNet(0.6), 0.6), ("mcp", 1)], ids=str)
def test_it_is_brehenys_formula(family, penalty, ratio):
    case, factors = oracle.simulate(family, 120, 15), np.append(0, np.linspace(0.5, 2, 14))
    fit = case.fit(penalty, penalty_factor=factors, n_lam=4, lam_min_ratio=0.2, select="none")
    for lam, row in fit.mfdr().iterrows():
        point = fit.at(lam)
        at = oracle.gradients(case, point.params)
        errors = np.sqrt(point.scale * at.v[1:, 0] / case.weights.sum())
        selected = np.count_nonzero(at.b[1:])
        false = min(2 * stats.norm.cdf(-lam * ratio * factors[1:] / errors).sum(), selected)
        assert_allclose(row, [selected, false, false / max(selected, 1)], rtol=1e-3)


def test_it_is_drawn_or_refused(data):
    pytest.importorskip("matplotlib")
    fit = penreg.glm("y ~ x + z + e + g", data)
    assert_allclose(fit.plot("mfdr").lines[0].get_ydata(), fit.mfdr()["mfdr"])
    with pytest.raises(ValueError, match="'lasso', 'enet', 'scad' and 'mcp'"):
        fit.update(penalty="alasso").mfdr()
    with pytest.raises(ValueError, match="smooth loss"):
        fit.update(family="lad", lam=0.1).mfdr()
