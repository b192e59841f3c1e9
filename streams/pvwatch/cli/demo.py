"""`pvwatch demo`."""

import shlex
import sys
import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvwatch.cli.options import Port

if TYPE_CHECKING:
    from pvwatch.engine.results import Alarm

app = typer.Typer()


@app.command()
def demo(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A new folder for the results.  [default: a temporary one]"
        ),
    ] = None,
    port: Port = None,
    live: Annotated[
        bool, typer.Option("--live", help="Stream the last two days while the page is open.")
    ] = False,
    speed: Annotated[int, typer.Option(min=1, help="With --live: times real time.")] = 900,
) -> None:
    """Run a simulated fleet, and in a terminal serve its page."""
    from pvwatch.replay.pool import default_jobs, load_blas_with_one_thread

    if out and out.is_dir() and any(out.iterdir()):
        raise typer.BadParameter(f"{out} is not empty. Name a new folder.", param_hint="--out")
    print("Simulating a fleet, and streaming it through the engine...", file=sys.stderr)
    load_blas_with_one_thread()

    from pvwatch.replay.run import replay
    from pvwatch.replay.summary import print_summary
    from pvwatch.simulation.story import Story

    out = out or Path(tempfile.mkdtemp(prefix="pvwatch-demo-"))
    if live:
        _stream(out, port, speed)
        return
    story = Story()
    replay(story.records(), story.fleet, out, jobs=default_jobs(story.fleet), simulated=True)
    print_summary(out)
    folder = shlex.quote(str(out))
    print("\nThe data is simulated. The findings are the engine's, from the telemetry alone.")
    print(f"To plan the washes: pvwatch schedule {folder}")
    print(f"To see the page:    pvwatch serve {folder}")
    if sys.stdout.isatty():
        from pvwatch.web.server import serve

        serve(out, "127.0.0.1", port)


def _stream(out: Path, port: int | None, speed: int) -> None:
    """Replay the story but for its last two days, and play those behind the page."""
    from pvwatch.replay.paced import play, time_s_of
    from pvwatch.replay.pool import default_jobs
    from pvwatch.replay.run import replay
    from pvwatch.simulation.faults import Fault
    from pvwatch.simulation.story import DAYS, Story
    from pvwatch.web.server import serve

    # From 11:00 on the first of the two days, which leaves time to open the page.
    story = Story({2: [Fault.outage(DAYS - 2 + 11 / 24, hours=4)]})
    records = list(story.records())
    cut_s = max(map(time_s_of, records)) - 2 * 86_400
    past = [each for each in records if time_s_of(each) <= cut_s]
    coming = [each for each in records if time_s_of(each) > cut_s]
    replay(past, story.fleet, out, jobs=default_jobs(story.fleet), simulated=True)
    stop = threading.Event()

    def run() -> None:
        play(coming, story.fleet, out, speed, _announce, stop)
        if not stop.is_set():
            print("The two days are over. The page stays until Ctrl-C.", flush=True)

    print("Open the page, and watch Mesa inverter 2. The data is simulated.", file=sys.stderr)
    player = threading.Thread(target=run)
    try:
        serve(out, "127.0.0.1", port, on_ready=player.start)
    finally:
        stop.set()


def _announce(alarm: "Alarm") -> None:
    time, change = (alarm.closed, "closed") if alarm.closed else (alarm.opened, "opened")
    print(f"{time:%d %b %H:%M}  {alarm.kind} {change}: {alarm.detail}", flush=True)
