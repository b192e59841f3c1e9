"""The regression and the network that Saini et al. fit to their chain's availability.

Sections 4.1 and 4.2 of doi:10.46481/jnsps.2025.2398. Their sample is unpublished, so ours is drawn
afresh, and errors can be compared with theirs but not reproduced.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pvwatch_models.errors import InputError
from pvwatch_models.reliability.checks import Floats
from pvwatch_models.reliability.markov import MarkovSystem, product_form_availability

# pandas, statsmodels and scikit-learn take seconds to import, and the solvers need none of them.
if TYPE_CHECKING:
    import pandas as pd

SAMPLES = 300
TRAINING = 206
#: Each rate is drawn uniformly between these multiples of its own value.
SAMPLING_RANGE = (0.5, 2.0)
HIDDEN_UNITS = (8, 6)
#: The training sets must outnumber the rates several times over.
MAX_SUBSYSTEMS = 25


@dataclass(frozen=True)
class Regression:
    """A linear regression. `rmse` and `mae` are on held-out rate sets, the rest on the training."""

    rmse: float
    mae: float
    r_squared: float
    adjusted_r_squared: float
    #: Rows regression and residual; columns sum_of_squares, df, mean_square, f and p.
    anova: pd.DataFrame
    #: A row for the constant and each rate; columns estimate, low, high (95%), p and vif.
    coefficients: pd.DataFrame


@dataclass(frozen=True)
class NetworkScores:
    """A sigmoid network's errors on held-out rate sets."""

    rmse: float
    mae: float
    #: Each rate's share of the error that shuffling it adds, largest first.
    importance: dict[str, float]


@dataclass(frozen=True)
class Surrogates:
    """A regression and a network that predict a chain's availability from its rates.

    Attributes
    ----------
    ranges : pandas.DataFrame
        The `low` and `high` of each rate that was sampled. The errors depend on them. [1/h]
    regression : Regression
        Its `rmse`, `mae`, `r_squared`, `adjusted_r_squared`, `anova` and `coefficients`.
    network : NetworkScores
        Its `rmse`, `mae` and each rate's `importance`.
    """

    ranges: pd.DataFrame
    regression: Regression
    network: NetworkScores


def fit_surrogates(system: MarkovSystem, seed: int = 0) -> Surrogates:
    """Fit both surrogates to 206 of 300 sampled sets of rates, and score them on the other 94.

    Sections 4.1 and 4.2 of Saini et al. (2025), doi:10.46481/jnsps.2025.2398.

    Parameters
    ----------
    system : MarkovSystem
        Each of its rates is drawn between half and twice its value.
    seed : int, default 0
        Fixes the sample and the network's starting weights.

    Returns
    -------
    Surrogates
        The fits and their errors.

    Raises
    ------
    InputError
        If none or over 25 of its subsystems can fail, or its availability hardly varies.
    """
    import pandas as pd

    parts = [part for part in system.subsystems if part.failure_rate_per_h > 0]
    if not 1 <= len(parts) <= MAX_SUBSYSTEMS:
        raise InputError(
            f"the surrogates take 1 to {MAX_SUBSYSTEMS} subsystems that can fail, not {len(parts)}."
        )
    nominal = pd.Series(
        {f"{part.name} failure": part.failure_rate_per_h for part in parts}
        | {f"{part.name} repair": part.repair_rate_per_h for part in parts}
    )
    factors = np.random.default_rng(seed).uniform(*SAMPLING_RANGE, (SAMPLES, len(nominal)))
    rates = pd.DataFrame(factors, columns=nominal.index) * nominal
    availability = np.array(
        [
            product_form_availability(
                [
                    replace(part, failure_rate_per_h=failure, repair_rate_per_h=repair)
                    for part, failure, repair in zip(parts, *row.reshape(2, -1), strict=True)
                ]
            )
            for row in rates.to_numpy()
        ]
    )
    if np.ptp(availability) < 1e-12:
        raise InputError("availability hardly varies with these rates, so there is nothing to fit.")
    low, high = SAMPLING_RANGE
    return Surrogates(
        ranges=pd.DataFrame({"low": low * nominal, "high": high * nominal}),
        regression=_fit_regression(rates, availability),
        network=_fit_network(rates, availability, seed),
    )


def _fit_regression(rates: pd.DataFrame, availability: Floats) -> Regression:
    import pandas as pd
    from statsmodels.regression.linear_model import OLS
    from statsmodels.stats.outliers_influence import variance_inflation_factor

    design = rates.copy()
    design.insert(0, "constant", 1.0)
    training = design[:TRAINING]
    fit = OLS(availability[:TRAINING], training).fit()
    scaled = (training / training.mean()).to_numpy()
    vif = [variance_inflation_factor(scaled, k) for k in range(1, scaled.shape[1])]
    interval = fit.conf_int()
    return Regression(
        *_errors(fit.predict(design[TRAINING:]).to_numpy(), availability[TRAINING:]),
        r_squared=float(fit.rsquared),
        adjusted_r_squared=float(fit.rsquared_adj),
        anova=pd.DataFrame(
            [
                [fit.ess, fit.df_model, fit.mse_model, fit.fvalue, fit.f_pvalue],
                [fit.ssr, fit.df_resid, fit.mse_resid, np.nan, np.nan],
            ],
            index=["regression", "residual"],
            columns=["sum_of_squares", "df", "mean_square", "f", "p"],
        ),
        coefficients=pd.DataFrame(
            {
                "estimate": fit.params,
                "low": interval[0],
                "high": interval[1],
                "p": fit.pvalues,
                "vif": [np.nan, *vif],
            }
        ),
    )


def _fit_network(rates: pd.DataFrame, availability: Floats, seed: int) -> NetworkScores:
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.inspection import permutation_importance
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    layers = MLPRegressor(
        hidden_layer_sizes=HIDDEN_UNITS,
        activation="logistic",
        solver="lbfgs",
        alpha=0.01,
        max_iter=1000,
        random_state=seed,
    )
    network = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), layers), transformer=StandardScaler()
    )
    inputs = rates.to_numpy()
    with warnings.catch_warnings():
        # The held-out error, which we report, says whether the steps were enough.
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(inputs[:TRAINING], availability[:TRAINING])
    held_out, truth = inputs[TRAINING:], availability[TRAINING:]
    shuffled = permutation_importance(network, held_out, truth, random_state=seed)
    added = shuffled.importances_mean.clip(0)
    return NetworkScores(
        *_errors(network.predict(held_out), truth),
        importance={rates.columns[k]: float(added[k] / added.sum()) for k in np.argsort(-added)},
    )


def _errors(predicted: Floats, truth: Floats) -> tuple[float, float]:
    """Return RMSE and MAE: equations 2 and 1."""
    misses = predicted - truth
    return float(np.sqrt(np.mean(misses**2))), float(np.mean(np.abs(misses)))
