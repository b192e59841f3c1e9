"""A row for each real plant, and the figures over all of them."""

from collections import Counter
from statistics import geometric_mean, median

from benchmarks.real.figure import Figure, at_most, print_head, print_row
from tests.real_plants.faults import known_faults, other_call_outs
from tests.real_plants.sets import BY_PEERS, EVERY_REAL_PLANT, SHORT, WITHOUT_SENSORS


def table(card):
    """Every plant with its sensor."""
    _print_rows(card, (*EVERY_REAL_PLANT, *SHORT), lambda outcome, plant: outcome.call_outs(plant))
    plants = [(o, plant) for o in card.outcomes(*EVERY_REAL_PLANT) for plant in o.fleet]
    if plants:
        yield from _over_all(plants)
    yield from _faults(card.outcomes(*EVERY_REAL_PLANT, *SHORT))


def no_sensor(card):
    """Plants with power alone, or with a weather model."""
    _print_rows(card, WITHOUT_SENSORS, other_call_outs)
    errors = ((0.65, None, None), (1.8, None, None), (1.1, "2014-01-01", "2014-12-31"))
    for name, (most, first, last) in zip(BY_PEERS, errors, strict=True):
        for outcome in card.outcomes(name):
            scores = [outcome.score(plant, first, last) for plant in outcome.fleet]
            error = median([s.error_pct for s in scores if s.days] or [float("nan")])
            baseline = median([s.baseline_pct for s in scores if s.days] or [float("nan")])
            what = (
                f"{name}{' in 2014' * bool(first)}: median plant's error (baseline {baseline:.2f}%)"
            )
            yield at_most(what, error, most, "%")
            rates = [len(other_call_outs(outcome, p)) / outcome.years(p) for p in outcome.fleet]
            yield at_most(f"{name}: other call-outs a year, median", median(rates), 4, digits=1)
    for outcome in card.outcomes("hebei:model"):
        for plant in outcome.fleet:
            yield at_most(f"{plant} on its model: over the baseline", outcome.score(plant).ratio, 1)
            rate = len(outcome.call_outs(plant)) / outcome.years(plant)
            yield at_most(f"{plant} on its model: call-outs a year", rate, 12, digits=1)
    yield from _faults(card.outcomes(*WITHOUT_SENSORS))


def _print_rows(card, names, call_outs):
    if not any(card.outcomes(*names)):
        return
    print_head(
        *("Data set", "Plant", "Scored days", "Error", "Baseline", "Ratio", "In the interval"),
        *("Call-outs a year", "By kind", "Known faults found", "Peak dirt", "Days of `wash`"),
    )
    for outcome in card.outcomes(*names):
        for plant in outcome.fleet:
            score, days, years = outcome.score(plant), outcome.days_of(plant), outcome.years(plant)
            kinds = Counter(call_outs(outcome, plant).kind)
            found = [fault.is_found(outcome) for fault in known_faults(outcome, plant)]
            print_row(
                outcome.name,
                plant,
                f"{score.days}"
                + f" of {score.days + score.unjudged_days}" * bool(score.unjudged_days),
                f"{score.error_pct:.2f}%",
                f"{score.baseline_pct:.2f}%",
                f"{score.ratio:.2f}",
                f"{score.held_pct:.0f}%",
                f"{kinds.total() / years:.1f}",
                ", ".join(f"{kind} {count / years:.1f}" for kind, count in kinds.most_common()),
                f"{sum(found)} of {len(found)}" if found else "",
                f"{days.soiling_loss_pct.max():.1f}%",
                (days.action == "wash").sum(),
            )
    print()


def _over_all(plants):
    rates = {plant: len(o.call_outs(plant)) / o.years(plant) for o, plant in plants}
    scores = {plant: score for o, plant in plants if (score := o.score(plant)).days}
    noisiest = max(rates, key=rates.get)
    yield at_most(f"Most call-outs a year ({noisiest})", rates[noisiest], 12, digits=1)
    yield at_most("Call-outs a year, median", median(rates.values()), 4, digits=1)
    if scores:
        worst = max(scores, key=lambda plant: scores[plant].ratio)
        yield at_most(f"Worst error over the baseline's ({worst})", scores[worst].ratio, 1)
        yield at_most("Its geometric mean", geometric_mean(s.ratio for s in scores.values()), 0.6)
        held = [score.held_pct for score in scores.values()]
        measured = f"{min(held):.0f} to {max(held):.0f}%"
        yield Figure("Intervals hold", measured, "85 to 95%", min(held) >= 85 and max(held) <= 95)


def _faults(outcomes):
    faults = [(o.name, fault, fault.is_found(o)) for o in outcomes for fault in known_faults(o)]
    found = sum(found for *_, found in faults)
    if faults:
        yield Figure("Known faults found", f"{found} of {len(faults)}", "all", found == len(faults))
    yield from (Figure(f"{name}, {fault}", "not found") for name, fault, ok in faults if not ok)
