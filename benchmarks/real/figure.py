"""A measured figure beside its target, and how tables are printed."""

from dataclasses import dataclass

from tests.plants import verdict


@dataclass(frozen=True)
class Figure:
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def at_most(what, value, most, unit="", digits=2):
    return Figure(what, f"{value:.{digits}f}{unit}", f"at most {most:g}{unit}", bool(value <= most))


def in_most_tries(what, found):
    measured = f"{sum(found)} of {len(found)}"
    return Figure(what, measured, "9 in 10", bool(found) and sum(found) >= 0.9 * len(found))


def print_head(*names):
    print(f"| {' | '.join(names)} |\n{'|---' * len(names)}|")


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_figures(figures):
    for count, figure in enumerate(figures):
        if not count:
            print_head("Figure", "Measured", "Target", "")
        met = "" if figure.met is None else verdict(figure.met)
        print_row(figure.what, figure.measured, figure.target, met)
