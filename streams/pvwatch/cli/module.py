"""`pvwatch module`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

if TYPE_CHECKING:
    from pvwatch_models.diode.comparison import Comparison
    from pvwatch_models.diode.modules import Module
    from pvwatch_models.diode.scenarios import Scenario

app = typer.Typer()

Value = float | None
_ALWAYS = {"voc": "voc_v", "isc": "isc_a", "cells": "cells", "ki": "ki_a_per_k", "kv": "kv_v_per_k"}
_BY_POWER_POINT = _ALWAYS | {"vmp": "vmp_v", "imp": "imp_a"}
_BY_RESISTANCE = _ALWAYS | {"rs": "series_ohm", "rsh": "shunt_ohm"}


@app.command()
def module(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A module in pvlib's CEC database.")
    ] = None,
    voc: Annotated[Value, Option(help="Open-circuit voltage, V.")] = None,
    isc: Annotated[Value, Option(help="Short-circuit current, A.")] = None,
    cells: Annotated[int | None, Option(help="Cells in series; half-cut pairs count once.")] = None,
    ki: Annotated[Value, Option(help="Temperature coefficient of Isc, A/K.")] = None,
    kv: Annotated[Value, Option(help="Temperature coefficient of Voc, V/K.")] = None,
    vmp: Annotated[Value, Option(help="Voltage at maximum power, V.")] = None,
    imp: Annotated[Value, Option(help="Current at maximum power, A.")] = None,
    rs: Annotated[Value, Option(help="Series resistance, ohms.")] = None,
    rsh: Annotated[Value, Option(help="Shunt resistance, ohms.")] = None,
    ideality: Annotated[Value, Option(help="With --rs and --rsh.  [default: 1.3]")] = None,
    irradiance: Annotated[float, Option(help="For the maximum power points, W/m2.")] = 1000,
    temperature: Annotated[float, Option(help="Of the cells, for the same, Celsius.")] = 25,
    fixed_voltage: Annotated[Value, Option(help="Without MPPT, V.  [default: rated Vmp]")] = None,
    weather: Annotated[
        Path | None,
        Option(help="Your own day: irradiance_wm2, and module_temp_c or ambient_temp_c."),
    ] = None,
    interval_minutes: Annotated[
        int, Option(min=1, max=60, help="Time between the rows of --weather.")
    ] = 10,
    plots: Annotated[
        Path | None, Option(metavar="DIR", help="Write curves.png and responses.png there.")
    ] = None,
) -> None:
    """Compare a module's diode models with their surrogate.

    Name the module, or give --voc, --isc, --cells, --ki and --kv with either --vmp and --imp or
    --rs and --rsh. With neither, it is the module of Prajapat et al.
    """
    from pvwatch.telemetry.weather_table import read_weather
    from pvwatch_models.diode import scenarios
    from pvwatch_models.diode.comparison import Comparison

    values = {"voc": voc, "isc": isc, "cells": cells, "ki": ki, "kv": kv}
    values |= {"vmp": vmp, "imp": imp, "rs": rs, "rsh": rsh, "ideality": ideality}
    title, chosen = _choose(name, {key: x for key, x in values.items() if x is not None})
    if fixed_voltage is not None and not 0 < fixed_voltage < math.inf:
        raise typer.BadParameter("give one module's voltage.", param_hint="--fixed-voltage")
    runs = {
        "Irradiance steps": scenarios.irradiance_steps(),
        "Temperature ramp": scenarios.temperature_ramp(),
    }
    if weather is None:
        runs["A June day at Greensboro"] = scenarios.recorded_day()
    else:
        title_of_run = f"{weather.name}, every {interval_minutes} minutes"
        runs[title_of_run] = read_weather(weather, interval_minutes)

    comparison = Comparison(chosen)
    fixed_v = fixed_voltage or float(comparison.rated.voltage_v)
    sections = [
        title,
        _power_points(comparison, irradiance, temperature),
        _departures(comparison),
        *(_energies(comparison, label, run, fixed_v) for label, run in runs.items()),
    ]
    if plots is not None:
        sections.append(_write_plots(comparison, runs, fixed_v, plots))
    print("\n\n".join(sections))


def _choose(name: str | None, given: dict[str, Any]) -> tuple[str, "Module"]:
    from pvwatch_models import diode

    if name is not None and given:
        raise typer.BadParameter("give a module's name or its datasheet values, not both.")
    if name is not None:
        return name, diode.find_module(name)
    if not given:
        return "The module of Prajapat et al.", diode.PAPER_MODULE
    by_resistance = not given.keys() <= _BY_POWER_POINT.keys()
    if by_resistance and given.keys() & {"vmp", "imp"}:
        raise typer.BadParameter("give --vmp and --imp, or --rs, --rsh and --ideality; not both.")
    fields = _BY_RESISTANCE if by_resistance else _BY_POWER_POINT
    if absent := [f"--{key}" for key in fields if key not in given]:
        raise typer.BadParameter(f"the datasheet also needs {', '.join(absent)}.")
    build = diode.VillalvaModule if by_resistance else diode.module_from_datasheet
    return "Your module", build(**{fields.get(key, key): x for key, x in given.items()})


def _power_points(comparison: "Comparison", irradiance_wm2: float, temp_c: float) -> str:
    # The surrogate goes first, to refuse conditions outside its range.
    comparison.surrogate.maximum_power_point(irradiance_wm2, temp_c)
    conditions = f"At {irradiance_wm2:g} W/m², {temp_c:g} °C"
    lines = [f"{conditions:<36}{'Vmp, V':>14}{'Imp, A':>14}{'Pmp, W':>14}"]
    for name, model in comparison.models.items():
        best = model.maximum_power_point(irradiance_wm2, temp_c)
        lines.append(
            f"  {name:<34}{best.voltage_v:14.2f}{best.current_a:14.3f}{best.power_w:14.1f}"
        )
    return "\n".join(lines)


def _departures(comparison: "Comparison") -> str:
    lines = [f"{'From single-diode, % of rated power':<36}{'RMS':>14}{'Largest':>14}"]
    for name, (rms, largest) in comparison.departures().items():
        lines.append(f"  {name:<34}{rms:14.3f}{largest:14.3f}")
    return "\n".join(lines)


def _energies(comparison: "Comparison", title: str, run: "Scenario", fixed_v: float) -> str:
    from pvwatch_models.diode.scenarios import respond

    lines = [f"{title:<36}{'MPPT, Wh':>14}{f'{fixed_v:.1f} V, Wh':>14}{'Lost, %':>14}"]
    for name, model in comparison.models.items():
        powers = respond(model, run, fixed_v)
        tracked, fixed = (run.hours_each * power[run.covered].sum() for power in powers)
        lost = 100 * max(1 - fixed / tracked, 0)
        lines.append(f"  {name:<34}{tracked:14.1f}{fixed:14.1f}{lost:14.1f}")
    if outside := (~run.covered & ~(run.irradiance_wm2 <= 0)).sum():
        lines.append(
            f"  Daylight samples left out, as blank or outside the fitted range: {outside}"
        )
    return "\n".join(lines)


def _write_plots(
    comparison: "Comparison", runs: dict[str, "Scenario"], fixed_v: float, folder: Path
) -> str:
    from pvwatch_models.diode.plots import plot_curves, plot_responses
    from pvwatch_models.errors import InputError

    curves, responses = folder / "curves.png", folder / "responses.png"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        plot_curves(comparison).savefig(curves)
        plot_responses(comparison, runs, fixed_v).savefig(responses)
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}. Give --plots a folder you can write to."
        raise InputError(problem) from None
    return f"Wrote {curves} and {responses}"
