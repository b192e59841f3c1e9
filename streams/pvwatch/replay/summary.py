"""What a replay shows in the terminal: its progress, and then the fleet's table."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table
from rich.text import Text

from pvwatch.sinks.standing import PERIOD_DAYS, Status, standings
from pvwatch.sinks.store import Store
from pvwatch.sinks.wording import amount, money, percent
from pvwatch.sources.history import History
from pvwatch.telemetry.files import RecordStream
from pvwatch.telemetry.records import Located, Rejected

#: A screenful. The page and the CSV files hold the rest.
MAX_ROWS = 30
_REDRAW_S = 0.2
#: A pipe has no width of its own, and a wrapped row is no use to grep.
_PIPE_WIDTH = 200

_STYLES = {
    Status.FAULT: "bold magenta",
    Status.SILENT: "bold blue",
    Status.DIRTY: "bold yellow",
    Status.SENSOR: "bold cyan",
}


@contextmanager
def with_progress(stream: RecordStream | History) -> Iterator[Iterator[Located | Rejected]]:
    """Yield the stream's records, under a progress bar if standard error is a terminal."""
    console = Console(stderr=True)
    # With no thread of its own to redraw it, the replay's processes can be forked.
    with Progress(
        console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as bar:
        yield _advancing(stream, bar)


def _advancing(stream: RecordStream | History, bar: Progress) -> Iterator[Located | Rejected]:
    task, due = bar.add_task("Replaying", total=1), 0.0
    for record in stream:
        if time.monotonic() >= due:
            bar.update(task, completed=stream.progress, refresh=True)
            due = time.monotonic() + _REDRAW_S
        yield record


def print_summary(out: Path) -> None:
    """Print the fleet in `out` to standard output, worst first."""
    with Store.open(out) as store:
        fleet, simulated = standings(store), store.simulated
    figures = ("Made\nkWh", "Faults\nkWh", "Dirt\nkWh", "Cost", "Dirt\nnow")
    table = Table(
        Column("Plant", overflow="fold"),
        Column("Status", no_wrap=True),
        Column("Why", overflow="fold"),
        *(Column(figure, justify="right", no_wrap=True) for figure in figures),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for each in fleet[:MAX_ROWS]:
        table.add_row(
            Text(each.plant),
            Text(each.status, _STYLES.get(each.status, "")),
            Text(each.why),
            amount(each.observed_kwh),
            amount(each.fault_lost_kwh),
            amount(each.soiling_lost_kwh),
            Text(money(each.lost_value, each.currency)),
            percent(each.soiling_loss_pct),
        )
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    urgent = sum(each.status.needs_attention for each in fleet)
    console.print(
        f"[bold]{'Simulated plants' if simulated else 'Plants'} that need attention:"
        f" {urgent:,} of {len(fleet):,}.[/]"
    )
    console.print(f"Energy made, and lost to faults and to dirt, in the last {PERIOD_DAYS} days:\n")
    console.print(table)
    if len(fleet) > MAX_ROWS:
        console.print(f"And {len(fleet) - MAX_ROWS:,} more, none more urgent than these.")
