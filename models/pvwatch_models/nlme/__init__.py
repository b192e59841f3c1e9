"""The log-logistic mixed-effects predictor of Souza et al. (2022), and its rivals M0 to M8."""

from pvwatch_models.nlme.curve import Curve, fit_curve
from pvwatch_models.nlme.souza import MODELS, Coefficient, Fit, fit_model

__all__ = ["MODELS", "Coefficient", "Curve", "Fit", "fit_curve", "fit_model"]
