"""The record of a fit, which stands between the numbers and everything that shows or keeps them."""

from penreg.fitted.fitted import Fitted
from penreg.fitted.predictor import Predictor
from penreg.fitted.trained import Trained, unshrunk, with_rows

__all__ = ["Fitted", "Predictor", "Trained", "unshrunk", "with_rows"]
