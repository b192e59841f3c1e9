"""Days to fit: drawn from the model, drawn from a simple plant, or the paper's own."""

import numpy as np
import pandas as pd

from pvwatch_models.nlme import Curve

TRUTH = Curve(6.7, 0.66, 0.03, 5.0, -0.41, 0.08, 0.001)
VARIANCE = {"sd_alpha": 0.05, "sd_beta": 0.08, "corr_alpha_beta": 0.7, "phi": 0.9, "delta": -3.0}


def _light(random, minutes):
    hours = np.arange(-5.95, 6, minutes / 60)
    clouds = random.uniform(0.4, 1) * random.lognormal(0, 0.2, len(hours))
    return 1000 * np.cos(hours * np.pi / 12) ** 1.2 * clouds


def model_days(days, seed, kept=1.0):
    """Rows drawn from equation 8, of which a share is `kept`."""
    random = np.random.default_rng(seed)
    sd_a, sd_b, correlation, phi, delta = VARIANCE.values()
    between = correlation * sd_a * sd_b
    rows = []
    for day in range(days):
        z = np.log(np.cumsum(_light(random, 10)))
        step, dust = np.arange(len(z)), np.full(len(z), random.normal(-1, 0.8))
        a, b = random.multivariate_normal((0, 0), ((sd_a**2, between), (between, sd_b**2)))
        c = TRUTH
        exponent = c.beta0 + c.beta1 * z + c.beta2 * dust + b - c.gamma * step
        mean = c.alpha0 + c.alpha1 * z + c.alpha2 * dust + a - np.log(1 + np.exp(exponent))
        memory = np.linalg.cholesky(phi ** np.abs(step[:, None] - step))
        y = mean + 10 * mean**delta * (memory @ random.normal(size=len(z)))
        keep = random.random(len(z)) < kept
        rows.append(np.array((np.full(len(z), day), step, z, y, dust))[:, keep])
    return np.hstack(rows)


def plant_days(days, minutes, noise=0.0, heat_loss=0.0):
    """Rows of a plant whose power follows light, under dust that grows through each day."""
    random, tens = np.random.default_rng(1), minutes / 10
    rows = []
    for day in range(days):
        light = _light(random, minutes)
        n = len(light)
        warmth = random.normal(0, 3) + 0.03 * light
        power = 10 * light * (1 - heat_loss * warmth) * (1 + noise * random.normal(size=n))
        dust = np.log(0.1 + 0.02 * (day % 12 + np.arange(n) / n))
        sums = np.log(tens * np.cumsum((light, power), axis=1))
        rows.append(np.array((np.full(n, day), tens * np.arange(n), *sums, dust)))
    return np.hstack(rows)


def paper_days(data):
    """The paper's 105 days, numbered from 1."""
    folder = data / "campo-grande/paper-table"
    table = pd.concat(
        pd.read_csv(folder / f"{first}_{first + 20}.csv").eval(f"DIA = DIA + {first - 1}")
        for first in (1, 22, 43, 64, 85)
    ).query("PDC > 0")
    sums = np.log(table.groupby("DIA")[["IRR", "PDC"]].cumsum())
    return np.array((table.DIA, table.TIME - 1, sums.IRR, sums.PDC, np.log(table.MA)))


def before(rows, day):
    """The 21 days before `day`."""
    return rows[:, (day - 21 <= rows[0]) & (rows[0] < day)]


def error_pct(curve, rows, day):
    _, step, z, y, dust = rows[:, rows[0] == day][:, -1]
    return 100 * np.expm1(y - curve.predict(step, z, dust))
