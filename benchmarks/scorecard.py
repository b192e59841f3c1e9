"""The engine on every real plant, with each figure beside its target.

A data set is run once for each state of the engine's code. That run is kept in `--out`, with its
days and alarms as CSV files, and every figure reads it or branches from its snapshots.
"""

import argparse
import datetime as dt
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.real.cases import cases, causes
from benchmarks.real.figure import print_figures
from benchmarks.real.overlays import dirt, ledger, model_steps, peer_steps, steps
from benchmarks.real.runs import CACHE, Selection, history_of
from benchmarks.real.table import no_sensor, table
from tests.real_plants.sets import SETS
from tests.support import ROOT

PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (table, cases, causes, ledger, steps, dirt, no_sensor, peer_steps, model_steps)
}


class Card:
    """The chosen data sets, each run when a figure first asks for it."""

    def __init__(self, sets, selection, out, tries):
        self.tries, self.made = tries, {}
        self._sets, self._selection, self._out = sets, selection, out

    def histories(self, *names):
        for name in (name for name in names if name in self._sets):
            if name not in self.made:
                self.made[name] = history_of(name, self._selection, self._out)
            if self.made[name]:
                yield self.made[name]

    def outcomes(self, *names):
        return (history.outcome for history in self.histories(*names))


def _names(known=None):
    def parse(text):
        names = tuple(text.split(","))
        if known and (unknown := set(names) - set(known)):
            raise argparse.ArgumentTypeError(
                f"{', '.join(unknown)}: choose from {', '.join(known)}"
            )
        return names

    return parse


def _options():
    parts = "\n".join(f"  {name:11} {part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"parts:\n{parts}\n\ndata sets:\n  {' '.join(SETS)}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="?", type=_names(PARTS), default=PARTS, help="with commas; default: all")
    add("--sets", type=_names(SETS), default=SETS, help="data sets, with commas")
    add("--plants", type=_names(), default=(), help="run only these plants, with commas")
    add("--start", type=dt.date.fromisoformat, help="the first date")
    add("--end", type=dt.date.fromisoformat, help="the last date")
    add("--tries", type=int, default=10, help="overlays for each figure")
    add("--alarms", type=int, default=0, metavar="N", help="print N call-outs of each plant")
    add("--plot", action="store_true", help="draw each plant, into --out")
    add("--out", type=Path, default=CACHE / "runs" / ROOT.name, help="default: %(default)s")
    return parser.parse_args()


def _show(outcome, plant, options, selection):
    alarms = outcome.call_outs(plant)
    if options.alarms:
        for alarm in alarms[:: max(len(alarms) // options.alarms, 1)][
            : options.alarms
        ].itertuples():
            print(
                f"- {alarm.first:%Y-%m-%d} to {alarm.last:%Y-%m-%d} `{alarm.kind}`: {alarm.detail}"
            )
    if options.plot and len(outcome.days_of(plant)):
        from benchmarks.real.plots import plot

        path = options.out / f"{outcome.name.replace(':', '-')}{selection}.{plant}.png"
        plot(outcome, plant, path)
        print(path)


def main():
    options = _options()
    selection = Selection(options.plants, options.start, options.end)
    card = Card(options.sets, selection, options.out, options.tries)
    for name in options.parts:
        print(f"\n### {PARTS[name].__doc__}\n")
        print_figures(PARTS[name](card))
    for outcome in card.outcomes(*card.made):
        for plant in outcome.fleet:
            _show(outcome, plant, options, selection)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
