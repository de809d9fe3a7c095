"""Estimators for scikit-learn's pipelines and searches. They need the extra `sklearn`."""

import numbers
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.frames.values import Factor
from penreg.design.matrix import as_frame
from penreg.families import Binomial, Family, FamilyLike, Multinomial, as_family
from penreg.fit import glm_fit
from penreg.hints import (
    Bounds,
    ColumnLike,
    MatrixLike,
    Numbers,
    PerColumn,
)
from penreg.penalties import PenaltyLike
from penreg.selection import RuleLike

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'penreg.sklearn needs scikit-learn 1.6 or later. In the checkout, run `pip install ".[sklearn]"`.'
    ) from error

__all__ = ["PenalizedClassifier", "PenalizedRegressor"]


class _PenalizedModel(BaseEstimator):
    def __init__(
        self,
        family: FamilyLike = "auto",
        penalty: PenaltyLike = "lasso",
        *,
        lam: Numbers | None = None,
        n_lam: int = 100,
        lam_min_ratio: float | None = None,
        select: RuleLike = "auto",
        fit_intercept: bool = True,
        standardize: bool = True,
        unpenalized: str | Iterable[str] = (),
        penalty_factor: PerColumn | None = None,
        bounds: Bounds | None = None,
        solver: str = "auto",
        tol: float = 1e-6,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.family = family
        self.penalty = penalty
        self.lam = lam
        self.n_lam = n_lam
        self.lam_min_ratio = lam_min_ratio
        self.select = select
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.unpenalized = unpenalized
        self.penalty_factor = penalty_factor
        self.bounds = bounds
        self.solver = solver
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _family(self, automatic: Any) -> Family:
        is_automatic = isinstance(self.family, str) and self.family.strip().lower() == "auto"
        return as_family(automatic if is_automatic else self.family)

    def _read(self, X: Any, y: Any, weights: Any, **checks: Any) -> tuple[Any, Array, Array | None]:
        # X is copied because results_ computes standard errors from it later.
        options = {"accept_sparse": "csc", "dtype": np.float64, "copy": True, "ensure_min_samples": 2}
        X, y = validate_data(self, X, y, **options, **checks)
        if weights is not None:
            weights = np.full(len(y), weights) if isinstance(weights, numbers.Real) else weights
            weights = check_array(weights, ensure_2d=False, dtype=np.float64, copy=True, input_name="sample_weight")
            if weights.shape != y.shape:
                raise ValueError(f"sample_weight needs one value for each of the {len(y)} rows, not {weights.shape}.")
            if (weights < 0).any() or not weights.any():
                raise ValueError("sample_weight must not be negative, and must not be all zero.")
            # Only whole numbers can count cases. A regressor's others may be exposures, unless they are small.
            if (weights % 1).any() and ((mean := weights[weights > 0].mean()) < 1 or is_classifier(self)):
                weights /= mean
        if hasattr(self, "feature_names_in_"):
            X = as_frame(X, self.feature_names_in_)
        return X, y, weights

    def _fit(self, X: Any, y: Any, weights: Array | None, family: Family) -> tuple[Array, Array]:
        """Set `results_` and `lam_`, and return the slopes and intercepts, with a row for each output."""
        options = self.get_params(deep=False) | {"family": family}
        seed, intercept = options.pop("random_state"), options.pop("fit_intercept")
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        self.results_ = glm_fit(X, y, intercept=intercept, weights=weights, seed=seed, progress=False, **options)
        self.lam_ = self.results_.lam
        params = np.array(self.results_.params.T, ndmin=2)
        return (params[:, 1:], params[:, 0]) if intercept else (params, np.zeros(len(params)))

    def _linear(self, X: Any) -> Array:
        """η, with a row for each output."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse=("csr", "csc"), dtype=np.float64, reset=False)
        return (X @ np.atleast_2d(self.coef_).T + self.intercept_).T


class PenalizedRegressor(RegressorMixin, _PenalizedModel):
    """`penreg.glm_fit` as a scikit-learn regressor, which chooses λ by itself unless `lam` is one number.

    Parameters
    ----------
    family : str or family object, default "auto"
        "auto" is "gaussian". Any family of one number a row works, such as "poisson" or ``Quantile(0.9)``.
    penalty, lam, n_lam, lam_min_ratio, select, standardize, unpenalized, penalty_factor, bounds, solver, tol, n_jobs
        As for `penreg.glm`. Columns go by a frame's names, and otherwise by x1, x2, ….
    fit_intercept : bool, default True
    random_state : int, RandomState or None, default 0
        For random folds and draws.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        On the data's scale, with exact zeros.
    intercept_, lam_ : float
    results_ : penreg.Results
        The whole fit, with its summary, path and pictures.

    Examples
    --------
    >>> import penreg
    >>> from penreg.sklearn import PenalizedRegressor
    >>> births = penreg.datasets.load("birthwt")
    >>> model = PenalizedRegressor(lam=50).fit(births[["lwt", "smoke"]], births["bwt"])
    >>> model.coef_.round(1).tolist()
    [2.7, -174.0]
    """

    def fit(self, X: MatrixLike, y: ColumnLike, sample_weight: Numbers | None = None) -> Self:
        """Fit to dense or sparse `X`. `sample_weight` holds R's prior weights."""
        family = self._family("gaussian")
        if not family.domain.takes_numbers:
            raise ValueError(
                f"The {family.name} family is not a regressor's. Use PenalizedClassifier for classes, and "
                "penreg.glm_fit for ordered levels and survival times."
            )
        if np.asarray(y).shape[1:] > (1,):
            raise ValueError("y should be a 1d array: several responses are not offered here. Use penreg.glm_fit.")
        X, y, weights = self._read(X, y, sample_weight, y_numeric=True)
        if family.classifies and not ((y >= 0) & (y <= 1)).all():
            raise ValueError(f"The {family.name} family needs y within [0, 1]. For labels, use PenalizedClassifier.")
        slopes, intercepts = self._fit(X, y, weights, family)
        self.coef_, self.intercept_ = slopes[0], float(intercepts[0])
        return self

    def predict(self, X: MatrixLike) -> np.ndarray:
        """Return each row's mean, or its quantile."""
        eta = self._linear(X)
        return self.results_.family.mean(eta)[0]


def _halve_lone_rows(X: Any, codes: Array, weights: Array | None) -> tuple[Any, Array, Array | None]:
    """Turn a class's only row into two of half its weight, which have the same fit at a given λ.

    A multinomial fit asks for two rows of each class, and scikit-learn asks that one of weight 2 will do.
    """
    shares = np.ones(len(codes)) if weights is None else weights
    is_lone = (shares > 0) & (np.bincount(codes, shares > 0)[codes] == 1)
    if not is_lone.any():
        return X, codes, weights
    rows = np.append(np.arange(len(codes)), np.flatnonzero(is_lone))
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows], codes[rows], (shares / (1 + is_lone))[rows]


class PenalizedClassifier(ClassifierMixin, _PenalizedModel):
    """`penreg.glm_fit` as a scikit-learn classifier, which chooses λ by itself unless `lam` is one number.

    Parameters
    ----------
    family : str or family object, default "auto"
        "auto" is "binomial" for two classes and "multinomial" for more. Two classes may also have "hinge",
        "adaboost" or another link, such as ``Binomial("probit")``.
    penalty, lam, n_lam, lam_min_ratio, select, standardize, unpenalized, penalty_factor, bounds, solver, tol, n_jobs
        As for `penreg.glm`. Columns go by a frame's names, and otherwise by x1, x2, ….
    fit_intercept : bool, default True
    random_state : int, RandomState or None, default 0
        For random folds and draws.

    Attributes
    ----------
    classes_ : ndarray
        The labels that have some weight, sorted.
    coef_ : ndarray of shape (1, n_features), or (n_classes, n_features) for a multinomial fit
        On the data's scale, with exact zeros.
    intercept_ : ndarray of shape (1,) or (n_classes,)
    lam_ : float
    results_ : penreg.Results
        The whole fit, with its summary, path and pictures.

    Examples
    --------
    >>> import penreg
    >>> from penreg.sklearn import PenalizedClassifier
    >>> births = penreg.datasets.load("birthwt")
    >>> X = births[["lwt", "smoke"]]
    >>> PenalizedClassifier(lam=0.01).fit(X, births["low"]).predict_proba(X[:1]).round(2).tolist()
    [[0.84, 0.16]]
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._family(Multinomial).domain.for_labels(3).has_classes
        return tags

    def fit(self, X: MatrixLike, y: ColumnLike, sample_weight: Numbers | None = None) -> Self:
        """Fit to dense or sparse `X`. `sample_weight` holds R's prior weights."""
        X, y, weights = self._read(X, y, sample_weight)
        check_classification_targets(y)
        classes = np.unique(y if weights is None else y[weights > 0])
        if len(classes) < 2:
            raise ValueError(f"y has only one class with any weight, {classes[0]}, and a classifier needs two.")
        family = self._family(Binomial if len(classes) == 2 else Multinomial)
        if not family.classifies:
            raise ValueError(f"The {family.name} family is not one of classes. Use PenalizedRegressor.")
        if family.domain.is_ordered:
            raise ValueError("The ordinal family is not offered here, since labels have no order. Use penreg.glm_fit.")
        if len(classes) > 2 and not family.domain.for_labels(len(classes)).has_classes:
            raise ValueError(
                f"Only binary classification is supported by the {family.name} family, and y has {len(classes)} "
                "classes. Use family='auto', or scikit-learn's OneVsRestClassifier."
            )
        codes = classes.searchsorted(y).clip(max=len(classes) - 1)  # a row of weight 0 may have any class
        if family.domain.for_labels(len(classes)).has_classes and isinstance(self.lam, numbers.Real):
            X, codes, weights = _halve_lone_rows(X, codes, weights)
        labels = Factor(codes, tuple(classes.tolist()))  # as they are: glm_fit would strip text, and drop blanks
        self.coef_, self.intercept_ = self._fit(X, labels, weights, family)
        self.classes_ = classes
        return self

    def decision_function(self, X: MatrixLike) -> np.ndarray:
        """Return the linear predictor, with a column a class. For two, one number that is positive for the later."""
        eta = self._linear(X)
        if len(eta) == 1:
            return self.results_.family.margin(eta)[0]
        return eta[1] - eta[0] if len(eta) == 2 else eta.T

    def predict(self, X: MatrixLike) -> np.ndarray:
        """Return each row's class."""
        eta = self._linear(X)
        return self.classes_[self.results_.family.classify(eta)]

    def _has_probabilities(self) -> bool:
        return self._family(Binomial).is_smooth

    @available_if(_has_probabilities)
    def predict_proba(self, X: MatrixLike) -> np.ndarray:
        """Return the probabilities, with a column for each of `classes_`. The hinge has none."""
        eta = self._linear(X)
        means = self.results_.family.mean(eta)
        return np.vstack([1 - means, means]).T if len(means) == 1 else means.T

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: MatrixLike) -> np.ndarray:
        """Return the logarithm of `predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))
