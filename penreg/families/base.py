"""What the rest of the package asks of a family."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from penreg._compiled.losses import ArrayLoss
from penreg.arrays import Array
from penreg.families.coordinates import Coordinates
from penreg.families.domain import Domain
from penreg.families.parts import Baseline, Curvature, Layers, Remark, ResidualView, Total, Wall, quietly, weighted
from penreg.sample import Sample

# As in glmnet, so that one confident mistake on a held-out row cannot choose λ by itself.
LEAST_HELD_OUT_CHANCE = 1e-5


class Family(ABC):
    """A loss ℓ(y, η), and what follows from it.

    η is shaped (outputs, rows), with one output unless there are several classes. Methods without weights also take
    leading axes, for several fits at once.
    """

    title = "GLM"  # of a summary
    domain = Domain()
    is_smooth = True
    is_truncated = False  # a piecewise-linear loss that rises no further beyond 1, and so is not convex
    is_restricted = False  # to the lasso and ridge, and to rules that hold rows out
    is_quadratic = False
    is_natural = False  # the score is μ - y, at any η
    is_rowwise = True  # a row's loss depends on its own η alone
    is_coupled = False  # the curvature by η is not diagonal
    has_constant_curvature = False
    has_intercept = True
    knows_null_fit = False
    has_criteria = True
    takes_partitions = True
    has_log_link = False
    has_deviance_tests = True  # a fall in the deviance, over the dispersion, is about χ²
    has_dispersion = True
    estimates_dispersion = False
    default_cov_type = "nonrobust"
    default_metric = "deviance"
    is_profiled = False  # the loss is at its least over parameters of the family's own, which `fitted` finds
    fitted_parameters = 0  # how many such there are, or were
    needs_cross_validation = False  # for select="auto"
    ratio_name: str | None = None  # what exp(coefficient) is called

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that a summary shows."""

    @property
    def label(self) -> str:
        return self.name

    @property
    def classifies(self) -> bool:
        return self.domain.kind in ("proportion", "binary", "classes", "ordered")

    @property
    def can_saturate(self) -> bool:
        """Whether ever larger coefficients can explain ever more of the deviance."""
        return self.is_smooth and self.domain.kind != "number"

    # The loss

    @abstractmethod
    def losses(self, y: Array, eta: Array) -> Array:
        """Each row's loss, or NaN where η is outside the family's range."""

    @abstractmethod
    def derivatives(self, y: Array, eta: Array) -> Array:
        """Each row's score, ∂ℓ/∂η."""

    @abstractmethod
    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """The expected curvature."""

    def newton_curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """The curvature that gives the best Newton step."""
        return self.curvature(y, weights, eta)

    def curvature_response(self, y: Array, weights: Array, eta: Array, Z: Array, outputs: Array) -> Array:
        """How the expected curvature along each column of Z (a row) changes with each one's coefficient."""
        nudge = 1e-5 * self.eta_unit(y, weights)
        change = self.curvature(y, weights, eta + nudge).diagonal - self.curvature(y, weights, eta).diagonal
        return (change / nudge * Z.T**2) @ Z

    def curvature_bound(self, y: Array, weights: Array, eta: Array) -> float:
        """The v by which grpreg rescales a group's MCP or SCAD: by default, the largest of a row's own curvature."""
        rows = weights > 0
        return float((self.curvature(y, weights, eta).diagonal[0, rows] / weights[rows]).max())

    def curvature_unit(self, y: Array, weights: Array, pilot_eta: Callable[[], Array]) -> float:
        """A factor on `curvature`, for a loss that has none of its own and takes it from the pilot fit."""
        return 1.0

    def total_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        """Σ weights * ℓ."""
        return weighted(weights, self.losses(y, eta)).sum(axis=(-2, -1))

    def scores(self, y: Array, weights: Array, eta: Array) -> Array:
        """The derivatives of `total_loss` by η."""
        return weighted(weights, self.derivatives(y, eta))

    def held_out_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        """`total_loss`, as cross-validation counts it."""
        return self.total_loss(y, weights, eta)

    def held_out_weight(self, y: Array, weights: Array) -> float:
        """What `held_out_loss` is divided by, and what these rows weigh as a fold."""
        return float(weights.sum())

    def least_loss(self, y: Array, weights: Array) -> float:
        """The `total_loss` of a model that fits perfectly."""
        return 0.0

    def compiled(self, y: Array, weights: Array) -> Any:
        """`total_loss` over the total weight, as the engine calls it."""
        share, size = weights / weights.sum(), self.outputs(y) * len(weights)

        def evaluate(flat_eta: Array) -> tuple[Array, Array]:
            eta = flat_eta.reshape(-1, len(share))
            return self.total_loss(y, share, eta), self.scores(y, share, eta)

        return ArrayLoss(evaluate, size)

    # The ends of the range

    @property
    def has_edge(self) -> bool:
        """Whether some η may give no mean within the family's range."""
        return False

    def walls(self, y: Array) -> list[Wall]:
        return []

    def edges(self, y: Array) -> list[Wall]:
        """The walls at a finite η."""
        return [wall for wall in self.walls(y) if np.isfinite(wall.eta)] if self.has_edge else []

    def can_run_away(self, y: Array) -> bool:
        """Whether some row's loss falls for ever, so that a fit may have no finite solution."""
        return any(np.isinf(wall.eta) for wall in self.walls(y))

    @property
    def runaway_cause(self) -> str:
        return "the classes are separated" if self.classifies else "some rows can be fitted perfectly"

    @quietly
    def score_lost(self, y: Array, weights: Array, eta: Array, move: Array) -> Array:
        """For the rows that can run away, the share of their pull that a move of η takes, by the expected curvature."""
        rows = np.any([np.isinf(wall.eta) & wall.rows for wall in self.walls(y)], axis=0)
        return (self.curvature(y, weights, eta).diagonal * move / -self.scores(y, weights, eta))[:, rows]

    # Setting up a fit

    def suited(self, y: Array) -> "Family":
        """The family that does the work for this response."""
        return self

    def fitted(self, y: Array, weights: Array, eta: Array) -> "Family":
        """The family with its own parameters held at their best for this η."""
        return self

    @property
    def counted_parameters(self) -> int:
        """Those beside the coefficients that count in a fit's AIC and BIC."""
        return self.estimates_dispersion + self.fitted_parameters

    def as_estimated(self) -> Self:
        """Mark a family whose one parameter was fitted, so that it counts in AIC and BIC."""
        object.__setattr__(self, "fitted_parameters", 1)
        return self

    @property
    def own_parameters(self) -> dict[str, float]:
        """Those that were fitted, as a summary names them."""
        return {}

    def covering(self, sample: Sample) -> Sample:
        """A fold's rows, made such that the family can fit them."""
        return sample

    def responses(self, y: Array) -> int:
        """How many separate responses a row has, each with its own dispersion."""
        return 1

    def outputs(self, y: Array) -> int:
        return 1

    def coordinates(self, p: int, outputs: int, has_intercept: bool, is_unconstrained: bool) -> Coordinates:
        """The layout of the coefficients. `is_unconstrained` says that no penalty or bound chooses among equal fits."""
        return Coordinates(p, outputs, has_intercept)

    def check(self, y: Array, weights: Array) -> None:  # noqa: B027
        """Raise an error if the family cannot work on this response, although it is within the domain."""

    def is_comparable(self, other: "Family") -> bool:
        """Whether the deviances of two fits with these families can be tested against each other."""
        return self == other

    def check_exposure(self, exposure: object) -> None:
        if exposure is not None and not self.has_log_link:
            raise ValueError(
                f"exposure multiplies the mean, which needs the log link, and the family is {self.label}. Use a family "
                "such as 'poisson', or give offset=."
            )

    @property
    def needs_scale(self) -> bool:
        """Whether the loss is still to be measured in the noise's standard deviation, by `with_scale`."""
        return False

    def with_scale(self, scale: float) -> "Family":
        return self

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        """Finite intercepts to start from. If `knows_null_fit`, those of the model without slopes or offset."""
        starts = np.array([weights @ y / weights.sum(), 0.0])  # the mean suits η only if it is on the response's scale
        with np.errstate(all="ignore"):
            losses = self.total_loss(y, weights, np.broadcast_to(starts[:, None, None], (2, 1, len(y))))
        return starts[[int(losses[1] < losses[0] or not np.isfinite(losses[0]))]]

    def origin(self, y: Array, weights: Array) -> float:
        """A number that may be moved from y to the intercept, so that a huge mean costs no digits."""
        return 0.0

    def eta_unit(self, y: Array, weights: Array) -> float:
        """A move of η over which the curvature changes much. For a log or log odds, that is 1."""
        return 1.0

    def response_unit(self, y: Array, weights: Array) -> Array | float:
        """The unit in which the elastic net measures its ridge term. `y` comes less the offset."""
        return 1.0

    # Reading a fit

    def mean(self, eta: Array) -> Array:
        return eta

    def mean_slope(self, eta: Array) -> Array:
        return np.ones_like(eta)

    def mean_jacobian(self, eta: Array) -> Array:
        """Each mean's derivatives by η, shaped (means, outputs, rows)."""
        return np.eye(len(eta))[:, :, None] * self.mean_slope(eta)

    def log_odds(self, eta: Array) -> tuple[Array, Array]:
        """For classes: each one's log odds against the rest, and their derivatives as in `mean_jacobian`."""
        mu = self.mean(eta)
        others = (1 - np.eye(len(mu))) @ mu
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(mu / others), self.mean_jacobian(eta) / (mu * others)[:, None]

    def check_means(self, eta: Array) -> None:  # noqa: B027
        """Warn if the means of this η, which a user has asked for, are not what they seem."""

    def margin(self, eta: Array) -> Array:
        """How far η lies on the side of the later of two classes."""
        return eta

    def classify(self, eta: Array) -> Array:
        """Each row's predicted class, as a code."""
        return (self.margin(eta)[..., 0, :] > 0).astype(np.intp)

    @property
    def residual_view(self) -> ResidualView:
        if self.classifies:
            return ResidualView("Fitted probability", "Observed − fitted")
        return ResidualView(residual="Pearson residual", is_pearson=True)

    def residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return y.T - self.mean(eta)

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return weighted(np.sqrt(weights), self.residuals(y, weights, eta))

    @quietly
    def deviance_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        size = np.sqrt(2 * np.maximum(weighted(weights, self.losses(y, eta)), 0))
        return np.sign(self.residuals(y, weights, eta)) * size

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        """As R's `logLik`, on rows of positive weight. NaN if the loss is not a likelihood."""
        return np.nan

    def likelihood_dispersion(self, deviance: float, n: int, total_weight: float) -> float:
        """The dispersion at which R takes the likelihood, in a family that has one to estimate."""
        return deviance / total_weight

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        """Simulate a response for each row. Its `precision` is its weight over the dispersion."""
        raise ValueError(f"The {self.name} family has no distribution to draw responses from. Choose λ by 'cv'.")

    def events(self, sample: Sample) -> int | None:
        """The number of events, if those and not the rows are what a fit learns from."""
        return None

    def baseline(self, sample: Sample, slopes: Array, fitted_eta: Callable[[], Array]) -> Baseline | None:
        """The hazard that a survival model's risks are relative to."""
        return None

    def misfit(self, deviance: Array, n: int, total_weight: float, dispersion: Callable[[], float]) -> Array:
        """The term of an information criterion that stands for -2 log likelihood."""
        return deviance / dispersion()

    def sandwich(self, y: Array, weights: Array, eta: Array, copies: Array | None = None) -> Layers | None:
        """None if there is no sandwich. `copies` counts the observations in each row."""
        return Layers(curvature := self.curvature(y, weights, eta), curvature)

    @property
    def has_own_sandwich(self) -> bool:
        return type(self).sandwich is not Family.sandwich

    @property
    def has_likelihood(self) -> bool:
        return type(self).log_likelihood is not Family.log_likelihood

    def remarks(self, total: Total, cov_type: str) -> list[Remark]:
        """What a user should know about a fit."""
        return []

    def row_scores(self, y: Array, weights: Array, eta: Array, Z: Array, outputs: Array) -> Array:
        """Each row's contribution to the gradient by Z's coefficients, for the empirical sandwich."""
        return Z * self.scores(y, weights, eta)[outputs].T
