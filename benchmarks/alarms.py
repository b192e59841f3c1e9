"""Faults of each size laid over the real plants: delay, misses and false alarms.

The paper's rule is Ferrero Bermejo et al.'s: under 40% of the prediction for 4 hours running.
"""

import datetime as dt
from collections import Counter
from statistics import median

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from pvwatch.engine.results import Alarm
from pvwatch.engine.site import SiteEngine
from tests.plants import Run, real, run, scaled, verdict

HOUR = dt.timedelta(hours=1)
#: The loss, the alarm that is due, and within how many hours or observed days.
FAULTS = (
    (1.0, "outage", 1, "h"),
    (0.7, "underperformance", 2, "h"),
    (0.5, "underperformance", 2, "h"),
    (0.2, "sustained_loss", 2, "d"),
    (0.1, "sustained_loss", 2, "d"),
    (0.05, "sustained_loss", 5, "d"),
)
TRIALS, WATCHED_DAYS, WARM_UP_DAYS = 10, 8, 28


def with_papers_rule(plant):
    return replace(plant, underperformance_below_pct=40, underperformance_hours=4)


def first_alarm(plant, snapshot, records, kinds):
    engine = SiteEngine([plant], {plant.id: snapshot})
    for record in records:
        for result in engine.apply(record):
            if (
                isinstance(result, Alarm)
                and result.kind in kinds
                and result.opened >= records[0].time
            ):
                return result.opened
    return None


def trial(plant, snapshot, records, fault):
    """Return our delay and the paper's rule's, in the fault's unit, or None for a miss.

    A loss of hours begins at 10:00 and one of days at dawn. Only days with data count.
    """
    loss, kind, _, unit = fault
    start = records[0].time.replace(hour=10 if unit == "h" else 0, minute=0)
    faulty = scaled(records, lambda reading: 1 - loss * (reading.time > start))
    ours = first_alarm(plant, snapshot, faulty, (kind,))
    first_day = [each for each in faulty if each.time < start + 36 * HOUR]
    # A plant that makes nothing is under 40% too, and the rule takes its 4 hours to say so.
    papers = replace(with_papers_rule(plant), outage_minutes=240)
    theirs = first_alarm(papers, snapshot, first_day, ("outage", "underperformance"))
    dates = {each.time.date() for each in records if each.time.hour == 12}

    def delay(opened):
        if opened is None:
            return None
        return (opened - start) / HOUR if unit == "h" else sum(d < opened.date() for d in dates)

    return delay(ours), delay(theirs)


def delays(name):
    """Return each fault's delays on one plant, from days spread over its history."""
    fleet, records = real(name)
    (plant,) = fleet.values()
    readings = [each for each in records if hasattr(each, "power_w")]
    dates = sorted({each.time.date() for each in readings if each.time.hour == 12})
    span = len(dates) - WARM_UP_DAYS - WATCHED_DAYS
    healthy, done, found = Run(fleet, live=False), 0, {fault: [] for fault in FAULTS}
    for index in (WARM_UP_DAYS + span * each // TRIALS for each in range(TRIALS)):
        begin = next(i for i, r in enumerate(records) if r.time.date() == dates[index])
        healthy.feed(records[done:begin])
        done, snapshot = begin, healthy.stored()[0][plant.id]
        watched = [r for r in records[begin:] if r.time.date() <= dates[index + WATCHED_DAYS]]
        for fault in FAULTS:
            found[fault].append(trial(plant, snapshot, watched, fault))
    return found


def peer_delays():
    """Return the days until each sound inverter is named, when it is 5% down from 25 May.

    Five are down at a time. An alarm keeps the kind of its first evidence, so those kinds are
    counted, and returned with the number of other inverters that were named in those runs.
    """
    fleet, records = real("india-fleet")
    sound = sorted(set(fleet) - {"1BY6WEcLGh8j5v7", "bvBOhCH3iADSZry"})
    start = dt.datetime(2020, 5, 25, tzinfo=records[0].time.tzinfo)
    found, kinds, wrongly = [], Counter(), 0
    for weak in (sound[first::4] for first in range(4)):
        faulty = scaled(
            records, lambda r, weak=weak: 1 - 0.05 * (r.plant in weak) * (r.time > start)
        )
        alarms = run(fleet, faulty).alarms("peer_deficit", "sustained_loss")
        first = {alarm.plant: alarm for alarm in reversed(alarms) if alarm.opened > start}
        found += [(first[plant].opened - start).days if plant in first else None for plant in weak]
        kinds.update(first[plant].kind for plant in weak if plant in first)
        wrongly += len({alarm.plant for alarm in alarms} & set(sound) - set(weak))
    return found, kinds, wrongly


def summary(values, due, unit):
    found = [value for value in values if value is not None]
    middle = f"{median(found):.2g} {unit}" if found else "never"
    return f"{middle} | {sum(v <= due for v in found)} | {len(values) - len(found)}"


def main():
    outcome = "In time | Missed"
    print(f"| Plant | Loss | Due within | Median delay | {outcome} | Paper's rule | {outcome} |")
    print("|---" * 9 + "|")
    for name in ("desert-array", "campo-grande"):
        for (loss, kind, due, unit), pairs in delays(name).items():
            ours, theirs = (summary(each, due, unit) for each in zip(*pairs, strict=True))
            print(
                f"| {name} | {loss:.0%} `{kind}` | {due} {unit} | {ours} | {theirs} |", flush=True
            )
    days, kinds, wrongly = peer_delays()
    named = ", ".join(f"{count} `{kind}`" for kind, count in kinds.items())
    print(f"| india-fleet | 5%: {named} | 10 d | {summary(days, 10, 'd')} | | | |")
    fleet, records = real("desert-array")
    ours = len(run(fleet, records).alarms())
    theirs = len(
        run({name: with_papers_rule(p) for name, p in fleet.items()}, records).alarms(
            "underperformance"
        )
    )
    print(f"\nFalse alarms in desert-array's year: {ours} (at most 2: {verdict(ours <= 2)}).")
    print(f"By the paper's rule: {theirs}.")
    print(f"Sound inverters named in india-fleet's four runs: {wrongly}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
