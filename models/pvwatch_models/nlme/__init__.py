"""The log-logistic mixed-effects predictor of Souza et al. (2022), and its rivals M0 to M8."""

from pvwatch_models.nlme.curve import Curve, fit_curve

__all__ = ["Curve", "fit_curve"]
