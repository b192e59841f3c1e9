"""Made-up results of May and June 2024, in round numbers, with one of everything in a report."""

import datetime as dt

from pvwatch.engine.results import (
    Advice,
    Alarm,
    Daily,
    Degradation,
    Geometry,
    Losses,
    Progress,
    Wash,
)
from pvwatch.sinks.store import WritableStore
from pvwatch.telemetry.plant import Plant

DATES = [dt.date(2024, 5, 1) + dt.timedelta(days=n) for n in range(61)]
COMMON = {"timezone": "UTC", "price_per_kwh": 0.1, "wash_cost": 9, "currency": "€"}
FLEET = {
    "barn": Plant(id="barn", capacity_kw=20, site="farm", budget_kwh=(3000,) * 12, **COMMON),
    "field": Plant(id="field", capacity_kw=200, site="farm", name="<b>Field</b>", **COMMON),
    "shop": Plant(id="shop", capacity_kw=10, **COMMON | {"currency": "CHF"}),
}


def june(day):
    return dt.date(2024, 6, day)


def noon(date):
    return dt.datetime.combine(date, dt.time(12), dt.UTC)


def day(plant, date, potential, rated=None, reference="sensor", **lost):
    made = potential - sum(lost.values())
    expected = potential - lost.get("soiling_kwh", 0)
    yield Daily(
        plant,
        date,
        made,
        coverage=1.0,
        expected_kwh=expected,
        error_pct=100 * (made / expected - 1),
        up_h=12.0 if made else 0.0,
        outage_h=0.0 if made else 12.0,
        reference=reference,
        performance_ratio_pct=rated and 100 * made / rated,
        compared_kwh=rated and made,
        rated_kwh=rated,
        corrected_rated_kwh=rated and 0.9 * rated,
        ratio_light=rated and ("array" if reference == "sensor" else "weather"),
    )
    nothing = dict.fromkeys(Losses.__struct_fields__[4:], 0.0)
    yield Losses(plant, date, potential, made, **nothing | lost)


def write_estate(folder):
    with WritableStore.open(folder) as store:
        store.put_fleet(FLEET)
        for date in DATES:
            lost = {"soiling_kwh": 4.0}
            if dt.date(2024, 5, 30) <= date <= june(2):
                lost = {"outage_kwh": 100.0}
            elif date >= june(28):
                lost["curtailment_kwh"] = 10.0
            store.put(day("barn", date, 100.0, 125.0, **lost))
            fault_kwh = 100.0 * (june(10) <= date <= june(19) and date != june(15))
            store.put(
                day(
                    "field", date, 1e3, 1100.0, "weather", fault_kwh=fault_kwh, unexplained_kwh=-5.0
                )
            )
            if not june(5) <= date <= june(7):
                store.put(day("shop", date, 50.0, None, "peers"))
        wrong = ("The fleet file says 180°, but it faces <b>135°</b>.",)
        shade = ((100.0, 10.0, 80.0), (110.0, 15.0, 40.0))
        store.put(
            [
                Alarm("barn", "outage", noon(DATES[29]), noon(june(3)), 400.0, "It made nothing."),
                Alarm("barn", "curtailment", noon(june(28)), None, 30.0, "It is held at 12 kW."),
                Alarm("field", "sustained_loss", noon(june(13)), noon(june(20)), 900.0, "A step."),
                Wash("barn", june(4), 5.0, 4.2, 3.1, 5.3, june(26)),
                Wash("field", june(30), 2.0),
                Degradation("barn", dt.date(2024, 5, 31), -0.9, -1.2, -0.6, 3.0),
                Degradation("barn", june(30), -0.75, -1.0, -0.5, 3.1),
                Geometry(
                    "barn", june(30), "horizontal", "fixed", 30, 135, 35, 40, -4, shade, wrong
                ),
                Advice("field", june(30), "wait", None, 0, "", (50, 60, 55, 20)),
                Progress("shop", noon(dt.date(2024, 7, 1)), 1e3, 1e3, None, 3.0, 3.0, None, None),
            ]
        )
        store.commit()
    return folder
