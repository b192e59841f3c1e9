"""Dust on the modules, after Coello and Boyle (2019), doi:10.1109/JPHOTOV.2019.2919628."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FINE_VELOCITY_MS = 0.0009
COARSE_VELOCITY_MS = 0.004


def deposit_gm2(
    pm2_5_ugm3: ArrayLike, pm10_ugm3: ArrayLike, seconds: ArrayLike, tilt_deg: float
) -> NDArray[np.float64]:
    """Return the dust that settles in each interval, or NaN where neither size was measured.

    PM10 includes PM2.5. Where only one is known, all of it is taken as that size's own class.
    The settling velocities are those of pvlib's `soiling.hsu`.

    Parameters
    ----------
    pm2_5_ugm3, pm10_ugm3 : array_like
        Mean concentrations in each interval, NaN where unknown. [µg/m³]
    seconds : array_like
        The intervals' lengths. [s]
    tilt_deg : float
        The modules' tilt from the horizontal. [°]

    Returns
    -------
    numpy.ndarray
        Mass for each area of module. [g/m²]
    """
    fine, total = np.asarray(pm2_5_ugm3, dtype=float), np.asarray(pm10_ugm3, dtype=float)
    coarse = np.fmax(total - np.nan_to_num(fine), 0)
    flux_ug = FINE_VELOCITY_MS * np.nan_to_num(fine) + COARSE_VELOCITY_MS * coarse
    settled = 1e-6 * flux_ug * np.asarray(seconds) * np.cos(np.radians(tilt_deg))
    return np.where(np.isnan(fine) & np.isnan(total), np.nan, settled)
