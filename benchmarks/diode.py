"""The surrogate beside pvlib, on a million points that it was not fitted to."""

import time
import timeit

import numpy as np
from pvlib.pvsystem import i_from_v, max_power_point
from threadpoolctl import threadpool_limits

from pvwatch_models.diode import PAPER_MODULE, fit_surrogate
from pvwatch_models.diode.network import sample_conditions

POINTS = 1_000_000


def main() -> None:
    surrogate = fit_surrogate(PAPER_MODULE)
    light, heat, voltage = sample_conditions(PAPER_MODULE, POINTS, seed=0)
    # pvlib is handed its circuit ready made; the surrogate starts from the weather.
    circuit = PAPER_MODULE.circuit(light, heat)
    theirs, ours = (
        min(timeit.repeat(solve, timer=time.process_time, number=1, repeat=7))
        for solve in (
            lambda: i_from_v(voltage, *circuit),
            lambda: surrogate.current(light, heat, voltage),
        )
    )
    rated_w = max_power_point(*PAPER_MODULE.circuit(1000, 25))["p_mp"]
    missed_w = surrogate.power(light, heat, voltage) - voltage * i_from_v(voltage, *circuit)
    power_pct = 100 * np.abs(missed_w).max() / rated_w
    vmp = max_power_point(*circuit, method="newton")["v_mp"]
    vmp_v = np.abs(surrogate.maximum_power_point(light, heat).voltage_v - vmp).max()
    speed = f"{theirs / ours:.1f} ({1000 * ours:.0f} ms against {1000 * theirs:.0f})"

    print("| Surrogate | Measured | Target | Met |\n|---|---:|---:|---|")
    for name, figure, target, met in (
        ("Times faster than `i_from_v`", speed, "5", theirs >= 5 * ours),
        ("Largest error in power, of rated", f"{power_pct:.3f}%", "0.5%", power_pct <= 0.5),
        ("Largest error in Vmp", f"{vmp_v:.3f} V", "0.09 V", vmp_v <= 0.09),
    ):
        print(f"| {name} | {figure} | {target} | {'yes' if met else 'no'} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
