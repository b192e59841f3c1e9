"""`pvwatch fit`."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pvwatch_models.nlme import Fit

app = typer.Typer()


@app.command()
def fit(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Tables with the columns DIA, TIME, IRR, MA and PDC. All are fitted together.",
        ),
    ],
    model: Annotated[str, typer.Option(metavar="M0..M9|all", help="Which to fit.")] = "all",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, keyed by model.")] = False,
) -> None:
    """Fit the log-logistic models, and print the paper's tables."""
    from threadpoolctl import threadpool_limits

    from pvwatch.telemetry.paper_table import read_paper_tables
    from pvwatch_models.errors import FitError
    from pvwatch_models.nlme import MODELS, fit_model

    if model.upper() not in (*MODELS, "ALL"):
        raise typer.BadParameter(f"{model!r} is not M0 to M9, or all.", param_hint="--model")
    columns = list(zip(*read_paper_tables(files), strict=True))
    fits, seconds, failures = {}, {}, []
    with threadpool_limits(1):
        for name in MODELS if model.upper() == "ALL" else (model.upper(),):
            start = time.perf_counter()
            try:
                fits[name] = fit_model(name, *columns)
            except FitError as error:
                failures.append(f"{name} could not be fitted: {error}.")
            seconds[name] = time.perf_counter() - start

    if fits and as_json:
        print(json.dumps({name: _plain(fits[name], seconds[name]) for name in fits}, indent=2))
    elif fits:
        _print_criteria(fits)
        _print_estimates(*list(fits.items())[-1])
    if failures:
        raise FitError("\n".join(failures))


def _plain(fit: "Fit", seconds: float) -> dict[str, object]:
    return {
        **{key: getattr(fit, key) for key in ("loglik", "aic", "bic", "mse", "df", "rows")},
        "fixed": {name: each.estimate for name, each in fit.fixed.items()},
        "std_errors": {name: each.std_error for name, each in fit.fixed.items()},
        "t_values": {name: each.t_value for name, each in fit.fixed.items()},
        "p_values": {name: each.p_value for name, each in fit.fixed.items()},
        "variance": fit.variance,
        "fit_seconds": seconds,
    }


def _print_criteria(fits: dict[str, "Fit"]) -> None:
    print(f"Selection criteria (Table 4), on {next(iter(fits.values())).rows:,} rows")
    print(f"{'Model':<9} {'df':>3} {'Log-lik.':>11} {'AIC':>11} {'BIC':>11} {'MSE':>9}")
    for name, fit in fits.items():
        criteria = " ".join(f"{value:11.3f}" for value in (fit.loglik, fit.aic, fit.bic))
        print(f"{name:<9} {fit.df:3} {criteria} {fit.mse:9.5f}")


def _print_estimates(model: str, fit: "Fit") -> None:
    print(f"\nFixed effects of {model} (Table 5)")
    print(f"Parameter {'Estimate':>11} {'Std. error':>11} {'DF':>6} {'t':>9} {'p':>7}")
    for name, each in fit.fixed.items():
        test = f"{each.df:6} {each.t_value:9.3f} {each.p_value:7.4f}"
        print(f"{name:<9} {each.estimate:11.6f} {each.std_error:11.6f} {test}")
    print("\n" + ", ".join(f"{name} {value:.5g}" for name, value in fit.variance.items()))
