"""`pvwatch availability`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

app = typer.Typer()


@app.command()
def availability(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SYSTEM.toml|DIR", help="A reliability model, or a replay's folder."
        ),
    ],
    at: Annotated[
        list[float] | None,
        Option(metavar="HOURS", help="A time at which to solve the model; repeat it for more."),
    ] = None,
    surrogates: Annotated[
        bool, Option("--surrogates", help="Also fit a regression and a network to a Markov chain.")
    ] = False,
    seed: Annotated[int, Option(min=0, max=2**32 - 1, help="For the surrogates' sample.")] = 0,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Solve a reliability model, or estimate a fleet's failures."""
    from pvwatch.availability.as_json import fleet_json, solution_json
    from pvwatch.availability.fleet import assess_fleet
    from pvwatch.availability.system import solve
    from pvwatch.availability.system_file import load_system
    from pvwatch.availability.text import fleet_text, solution_text, surrogates_text
    from pvwatch_models.errors import InputError
    from pvwatch_models.reliability import MarkovSystem, fit_surrogates

    if source.is_dir():
        if at or surrogates:
            raise InputError("--at and --surrogates are for a SYSTEM.toml. Leave them out.")
        plants = assess_fleet(source)
        print(fleet_json(plants) if as_json else fleet_text(plants))
        return

    model = load_system(source)
    fitted = None
    if surrogates:
        if not isinstance(model.system, MarkovSystem):
            raise InputError(
                f"{source}: --surrogates needs a Markov chain: [[subsystems]] alone, with"
                " exponential repairs."
            )
        fitted = fit_surrogates(model.system, seed)
    solution = solve(model, at)
    if as_json:
        print(solution_json(solution, fitted))
    else:
        print(solution_text(solution) + (f"\n\n{surrogates_text(fitted)}" if fitted else ""))
