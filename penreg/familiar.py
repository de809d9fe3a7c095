"""What to write for the names that users know from R, glmnet, statsmodels and scikit-learn."""

import re
from functools import cache

_NO_PENALTY = "write penalty='none'"
_IS_A_PENALTY = "it is a penalty, so name it: penalty=..."

# By where the name was written. A key holds several spellings, in any case and with any punctuation.
_ADVICE: dict[str, dict[str, str]] = {
    "glm": {
        "alpha": "glmnet's alpha mixes the lasso with ridge, which here is penalty=ElasticNet(l1_ratio=...); "
        "scikit-learn's and statsmodels' alpha is the penalty's size, which here is lam=...",
        "lambda lambdas s alphas": "use lam=...",
        "C": "use lam=..., which is 1 / (C * n)",
        "nlambda n_alphas": "use n_lam=...",
        "lambda.min.ratio": "use lam_min_ratio=...",
        "l1_ratio L1_wt": "it belongs to the penalty, as in penalty=ElasticNet(l1_ratio=0.5)",
        "gamma": "it belongs to the penalty, as in penalty=MCP(gamma=3)",
        "groups group": "it belongs to the penalty, as in penalty=GroupLasso(groups=...)",
        "link": "it belongs to the family, as in family=Binomial(link='probit')",
        "tau q quantile": "it belongs to the family, as in family=Quantile(0.9)",
        "theta": "it belongs to the family, as in family=NegativeBinomial(theta=2)",
        "ties": "it belongs to the family, as in family=Cox(ties='breslow')",
        "folds": "it belongs to the rule, as in select=CV(folds=5)",
        "nfolds": "use select=CV(folds=5)",
        "foldid": "use select=CV(folds=labels), with a label for each row",
        "cv": "use select='cv' or select=CV(folds=5)",
        "type.measure scoring metric": "it belongs to the rule, as in select=CV(metric='auc')",
        "criterion": "use select=...",
        "sample_weight var_weights": "use weights=...",
        "freq counts": "use freq_weights=...",
        "na.action": "use missing='drop', which is the default, or missing='raise'",
        "contrasts": "write them in the formula, as in C(g, contr.sum)",
        "lower.limits upper.limits positive": "use bounds=(lower, upper)",
        "robust vcov": "use cov_type='HC0', or cluster=...",
        "cov_kwds": "give the clusters as cluster=...",
        "thresh": "use tol=...",
        "maxit": "use max_iter=...",
        "random_state": "use seed=...",
        "intercept fit_intercept": "to leave it out, write '0 +' in the formula, or intercept=False in glm_fit",
    },
    "family": {
        "logit logistic bernoulli binary": "use 'binomial'",
        "probit cloglog binomial(link=probit) binomial(probit)": "use penreg.Binomial('probit'), or another link",
        "normal ols linear lm": "use 'gaussian'",
        "exponential": "use 'adaboost' for the exponential loss, or 'gamma' for exponentially distributed responses",
        "negbin nb nbinom glm.nb": "use 'negative_binomial'",
        "polr cumulative ologit ordered proportional_odds": "use 'ordinal'",
        "tweedie": "give its power, as in penreg.Tweedie(power=1.5)",
        "quantile rq quantreg": "give the quantile, as in penreg.Quantile(0.9), or use 'lad' for the median",
        "median l1": "use 'lad' for least absolute deviations",
        "quasi": "give its variance and link, as in penreg.Quasi('mu^2', 'log')",
        "robust rlm": "use 'huber' or 'lad'",
        "coxph survival": "use 'cox'",
        "multinom mnlogit softmax": "use 'multinomial'",
        "svm": "use 'hinge'",
        "none lasso ridge enet elasticnet alasso scad mcp group sgl l1linf linf": _IS_A_PENALTY,
    },
    "at": {"lambda.min": "use reselect('cv')", "lambda.1se": "use reselect('cv1se')"},
    "penalty": {
        "l1": "use 'lasso'",
        "l2": "use 'ridge'",
        "elasticnet": "use 'enet', or penreg.ElasticNet(l1_ratio=0.5)",
        "adaptive adaptive_lasso adalasso": "use 'alasso'",
        "group_lasso grLasso glasso": "use 'group'",
        "ols mle no false unpenalized": _NO_PENALTY,
        "gaussian binomial poisson quasipoisson gamma cox multinomial": "it is a family, so name it: family=...",
    },
    "select": {
        "lambda.min min": "use 'cv'",
        "lambda.1se 1se": "use 'cv1se'",
        "loo loocv": "use penreg.CV(folds=len(data))",
    },
    "cov_type": {
        "robust sandwich white HC": "use 'HC0', 'HC1', 'HC2' or 'HC3', or give cluster=...",
        "const classical model model-based": "use 'nonrobust'",
    },
    "metric": {
        "rmse": "use 'mse', which chooses the same λ",
        "class accuracy error": "use 'misclass'",
        "roc_auc": "use 'auc'",
        "C cindex": "use 'concordance'",
    },
    "which": {
        "response prob probs proba probability": "use 'mean', which is the default",
        "link lp": "use 'linear'",
    },
    "kind": {
        "lambda trace": "use 'path'",
        "cv bic aic": "use 'criterion'",
        "resid": "use 'residuals'",
        "qq qqplot leverage influence cooks scale-location": "use 'diagnostics'",
        "km survfit": "use 'survival'",
        "effect termplot": "use 'effects'",
        "auc": "use 'roc'",
    },
    "predict": {
        "newdata newx exog X": "use data=...",
        "type": "use which='mean' for R's 'response', which='linear' for 'link', or which='class'",
        "linear": "use which='linear'",
        "s lam lambda": "predict from fit.at(lam), or from fit.reselect('cv1se')",
        "se.fit interval": "use get_prediction(data).summary_frame()",
        "newoffset": "use offset=...",
    },
    "formula": {
        "cluster": "pass clusters as cluster=...",
        "s lo rcs pspline": "for a smooth term write ns(x, df=4), or bs() or cr()",
        "ln": "use log()",
        "len nrow": "use length()",
        "as.Date as.POSIXct": "dates compare with ISO text, as in day >= '2020-03-01'",
        "logit": "use qlogis()",
        "lag": "compute it as a column, with pandas' shift()",
        "ave": "compute it as a column, with pandas' groupby() and transform()",
        "polym": "write poly(x, 2) * poly(z, 2), or the terms that you want",
        "rank": "compute it as a column, with pandas' rank()",
        "Error frailty": "random effects are not offered, but cluster=... gives errors that allow for groups",
    },
    "conf_int": {"level": "use alpha=0.05 for 95% intervals", "parm cols": "select rows of the result with .loc"},
    "get_margeff": {
        "at atexog": "the effects are means over the rows. At chosen values, use get_prediction()",
        "dummy count": "for the change between the values of x, write factor(x) in the formula",
        "method": "the effects are derivatives. For an elasticity, write log(x) in a model with the log link",
    },
    "anova": {
        "test": "the test is F where the dispersion is estimated, and otherwise χ²",
        "type typ": "terms are added in order. For each term given the others, use drop1() or wald_test_terms()",
    },
    "Results": {
        "fit fit_regularized": "glm() has already fitted the model, so leave this out",
        "coef coefs coefficients beta": "use params",
        "intercept a0": "use params['Intercept']",
        "residuals": "use resid_response, resid_pearson or resid_deviance",
        "fitted fitted.values mu": "use fittedvalues",
        "linear.predictors decision_function": "use predict(data, which='linear')",
        "predict_proba": "use predict(data), which gives the probabilities",
        "confint": "use conf_int()",
        "vcov": "use cov_params()",
        "se std_errors": "use bse",
        "logLik": "use llf",
        "dispersion": "use scale",
        "sigma": "use scale ** 0.5",
        "df.residual": "use df_resid",
        "ssr rss": "use deviance",
        "r2 score": "use rsquared for least squares, and otherwise pseudo_rsquared()",
        "adj.r.squared": "use rsquared_adj",
        "prsquared": "use pseudo_rsquared('mcf')",
        "fstatistic": "use fvalue and f_pvalue",
        "anova compare_f_test compare_lr_test lrtest": "use penreg.anova(fit), or penreg.anova(smaller, larger)",
        "hatvalues leverage cooks.distance rstandard rstudent dfbetas influence outlier_test": "use get_influence()",
        "margins marginal_effects margeff": "use get_margeff()",
        "cox.zph check_assumptions": "use test_ph()",
        "basehaz baseline_cumulative_hazard": "use baseline_hazard()",
        "confusion_matrix": "use pred_table()",
        "model.matrix": "use design_matrix()",
        "lambda alpha": "use lam, or path.lam for the grid",
        "lambda.min": "use lam_min",
        "lambda.1se": "use lam_1se",
        "cvm cvsd": "use path.table, of a fit with select='cv'",
    },
    "penreg": {
        "lm ols": f"use glm(formula, data), and {_NO_PENALTY}",
        "anova_lm": "use anova(fit), or anova(smaller, larger)",
        "drop1 vif update": "it is a method of the fit, as in fit.drop1()",
        "step stepAIC": "let a penalty choose, as with penalty='alasso', or take one step with fit.drop1()",
        "glmnet": "use glm_fit(X, y), or glm(formula, data)",
        "cv.glmnet": "use glm_fit(X, y, select='cv')",
        "lasso ridge": "use glm(formula, data, penalty='lasso'), or 'ridge'",
        "logit": f"use glm(formula, data, 'binomial'), and {_NO_PENALTY}",
        "coxph": f"use glm('Surv(time, status) ~ x', data, 'cox'), and {_NO_PENALTY}",
        "rq quantreg": f"use glm(formula, data, Quantile(0.5)), and {_NO_PENALTY}",
    },
}


def bare(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


@cache
def familiar(place: str) -> dict[str, str]:
    """Return what to write instead of each familiar name, by its bare spelling."""
    return {bare(name): advice for names, advice in _ADVICE.get(place, {}).items() for name in names.split()}
