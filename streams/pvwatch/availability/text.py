"""The availability reports as plain text."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from msgspec.structs import astuple

from pvwatch.availability.fleet import Interval, PlantAvailability
from pvwatch.availability.system import Solution
from pvwatch_models.reliability import Surrogates
from pvwatch_models.reliability.outages import YEAR_DAYLIGHT_H
from pvwatch_models.reliability.surrogates import SAMPLES, TRAINING

if TYPE_CHECKING:
    import pandas as pd

YEAR_H = 365.25 * 24
SHOWN_STATES = 12
#: RMSE and MAE in sections 4.1 and 4.2 of Saini et al. (2025).
PAPER_ERRORS = {"regression": (0.001996, 0.000378), "network": (0.002084, 0.000505)}

Cell = str | float | None


def solution_text(solution: Solution) -> str:
    mttf = "never stops" if solution.mttf_h is None else f"{solution.mttf_h:,.7g} h"
    moments = [[cell for cell in astuple(row) if cell is not None] for row in solution.over_time]
    curves = ["Hours", "Availability", "Reliability", "Profit", "Profit with no repair"]
    states = list(solution.state_probabilities.items())[:SHOWN_STATES]
    return "\n\n".join(
        [
            f"Availability {solution.availability:.6f} ({solution.model}, {solution.states} states)"
            f"\nDown {(1 - solution.availability) * YEAR_H:,.1f} h a year. MTTF: {mttf}.",
            _table(
                ["Halve the failures of", "Availability gained", "Hours a year"],
                [
                    (name, gain, f"{gain * YEAR_H:,.1f}")
                    for name, gain in solution.improvements.items()
                ],
            ),
            _table(curves[: len(moments[0])], [(f"{t:g}", *rest) for t, *rest in moments]),
            _table(["Likeliest states", "Long-run probability"], states),
        ]
    )


def surrogates_text(surrogates: Surrogates) -> str:
    regression, network = surrogates.regression, surrogates.network
    rates = surrogates.ranges.assign(importance=surrogates.ranges.index.map(network.importance))
    return "\n\n".join(
        [
            f"Surrogates: fitted to {TRAINING} sampled rate sets, scored on {SAMPLES - TRAINING}"
            " more. The paper's errors are for its own plant and sample.",
            _table(
                ["Surrogate", "RMSE", "MAE", "Paper's RMSE", "Paper's MAE"],
                [
                    ("regression", regression.rmse, regression.mae, *PAPER_ERRORS["regression"]),
                    ("network", network.rmse, network.mae, *PAPER_ERRORS["network"]),
                ],
            ),
            f"Regression: R² {regression.r_squared:.3f} (paper: 0.739),"
            f" adjusted {regression.adjusted_r_squared:.3f}.",
            _frame("ANOVA", regression.anova),
            _frame("Coefficient, 95% interval", regression.coefficients),
            _frame("Rate sampled, importance to the network", rates),
        ]
    )


def fleet_text(plants: Sequence[PlantAvailability]) -> str:
    past = _table(
        [
            "So far",
            "Time %",
            "Energy %",
            "Outages",
            "Down h",
            "Maintenance h",
            "Missing h",
            "Lost kWh",
        ],
        map(_history_cells, plants),
    )
    ahead = _table(
        ["Next year", "From", "Failures", "Repair h", "Availability %", "Lost kWh"],
        map(_forecast_cells, plants),
    )
    return (
        f"{past}\n\n{ahead}\n\nHours are daylight hours; brackets hold 90% intervals."
        " A dash: too few outages to tell."
    )


def _history_cells(plant: PlantAvailability) -> list[Cell]:
    shares = (plant.time_availability_pct, plant.energy_availability_pct)
    return [
        plant.plant,
        *(None if share is None else f"{share:.2f}" for share in shares),
        str(plant.outages),
        *(f"{hours:,.1f}" for hours in (plant.outage_h, plant.maintenance_h, plant.missing_h)),
        f"{plant.outage_lost_kwh:,.0f}",
    ]


def _forecast_cells(plant: PlantAvailability) -> list[Cell]:
    failures = repair_h = None
    if rate := plant.failure_rate_per_h or plant.outage_rate_per_h:
        yearly = Interval(*(YEAR_DAYLIGHT_H * end for end in astuple(rate)))
        unseen_left_out = plant.outages and not plant.failure_rate_per_h
        failures = f"{'at least ' if unseen_left_out else ''}{_span(yearly, 1)}"
    if rate := plant.repair_rate_per_h:
        repair_h = Interval(1 / rate.value, 1 / rate.high, 1 / rate.low)
    return [
        plant.plant,
        f"site ({plant.pooled_plants})" if plant.pooled_plants > 1 else "itself",
        failures,
        _span(repair_h, 1),
        _span(plant.next_year_availability_pct, 2),
        _span(plant.next_year_lost_kwh, 0),
    ]


def _span(interval: Interval | None, decimals: int) -> str | None:
    if interval is None:
        return None
    value, low, high = (f"{end:,.{decimals}f}" for end in astuple(interval))
    return f"{value} ({low} to {high})"


def _frame(title: str, frame: "pd.DataFrame") -> str:
    rows = [
        (name, *("" if math.isnan(value) else f"{value:.4g}" for value in values))
        for name, *values in frame.itertuples()
    ]
    return _table([title, *frame.columns], rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    lines = [header, *([_cell(cell) for cell in row] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in lines
    )


def _cell(cell: Cell) -> str:
    if isinstance(cell, str):
        # A name from the user's file must not steer the terminal.
        return cell if cell.isprintable() else repr(cell)
    return "-" if cell is None else f"{cell:.6f}"
