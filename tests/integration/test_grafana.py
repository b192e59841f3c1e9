"""Every panel and rule, on real InfluxDB, against what the workers put on the result topics."""

import datetime as dt
from collections import defaultdict
from types import SimpleNamespace

import pytest

from pvwatch.agents import open_alarms
from pvwatch.engine.results import CAUSES, Alarm, Daily, Degradation, Losses, Refit
from pvwatch.engine.site import SiteEngine
from pvwatch.simulation.folder import write_folder
from pvwatch.sinks.influx_points import BLANK, point, result_point
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event
from tests.integration import grafana_fleet
from tests.integration.grafana_viewer import BOARDS, PANELS, RULES, Viewer
from tests.integration.rig import wait_for

CULPRITS = {
    "outage": {"stopped"},
    "underperformance": {"halved"},
    "sustained_loss": {"stepped"},
    "peer_deficit": {"weak"},
    "mppt": {"astray"},
    "sensor": {"stuck"},
    "silent": {"quiet"},
    "daily_error": set(),
    "wash_due": {"dirty"},
}
PLANTS = [each.plant.id for each in grafana_fleet.plants()]


def wall_clock():
    return dt.datetime.now(dt.UTC)


@pytest.fixture(scope="module")
def seen(make_rig):
    """Stream the fleet to its worst moment, look at everything, then stream its recovery."""
    rig, fleet = make_rig(), grafana_fleet.plants()
    write_folder(grafana_fleet.plants(), rig.folder / "fleet")
    worst, end = map(fleet[0].weather.moment, (grafana_fleet.WORST, grafana_fleet.END))
    records = grafana_fleet.records(fleet)
    before = [record for record in records if record.time <= worst and record.plant != "quiet"]
    quiet = fleet[-1].plant
    rig.seed(
        [(quiet, SiteEngine([quiet]).snapshots()["quiet"])], heard=wall_clock() - dt.timedelta(2)
    )
    rig.send([*before, *(Event(plant, worst, "end") for plant in PLANTS if plant != "quiet")])
    with rig.producer() as send:
        send(b"not JSON", key=b"healthy")
    worker = rig.worker(rig.folder / "fleet/fleet.toml").ready()
    rig.drain()
    wait_for(
        lambda: rig.query("SELECT open FROM open_alarm WHERE kind = 'silent'"), "the silence", 60
    )
    failed = Refit("weak", worst.date(), {}, "failed", "no convergence", {})
    aging = Degradation("healthy", worst.date(), -0.6, -0.9, -0.3, 2.5)
    rig.influx.write([result_point(failed, fleet[3].plant), result_point(aging, fleet[0].plant)])

    then = Viewer(rig, worst)
    seen = SimpleNamespace(rig=rig, worst=worst, records=before)
    seen.daily, seen.alarms, seen.advice = map(rig.rows, ("daily", "alarms", "advice"))
    seen.losses, seen.washes = rig.rows("losses"), rig.rows("washes")
    seen.firing = {key: then.firing(key) for key in CULPRITS}
    seen.panels = {
        (board, title, plant): then.panel(board, title, plant)
        for board, title in PANELS
        for plant in (PLANTS if board == "Plant" else [""])
    }

    rig.send(record for record in records if record.time > worst)
    rig.drain()
    seen.still_firing = {key: Viewer(rig, end).firing(key) for key in CULPRITS}
    seen.health = worker.health()
    report = "SELECT sum(records), last(lag) FROM service"
    caught_up = [{"time": 0, "sum": seen.health["records"], "last": 0}]
    wait_for(lambda: rig.query(report) == caught_up, "the worker's report", 60)
    worker.stop()
    seen.stopped = wall_clock()
    return seen


@pytest.mark.parametrize("key", CULPRITS)
def test_a_rule_fires_for_its_faulty_plant_alone_and_then_resolves(seen, key):
    assert seen.firing[key] == CULPRITS[key]
    assert seen.still_firing[key] == set()


def test_the_worker_rule_fires_on_a_stall_and_when_no_worker_reports(seen):
    def firing(minutes):
        later = seen.stopped + dt.timedelta(minutes=minutes)
        return Viewer(seen.rig, later).firing("stalled_worker")

    assert firing(0) == set()
    assert firing(6) == {"no data"}
    for minutes, stalled_s in ((10, 121), (11, 0.2)):
        time = seen.stopped + dt.timedelta(minutes=minutes)
        seen.rig.influx.write([point("service", {"worker": "w"}, time, {"stalled_s": stalled_s})])
    assert (firing(10), firing(11)) == ({"w"}, set())


def total(rows, *columns):
    known = [row[column] for row in rows for column in columns if row[column] is not None]
    return sum(known) if known else None


def share_pct(rows, kept, lost):
    return 100 * total(rows, kept) / total(rows, kept, lost)


def totals(days):
    """Return what each column of sums should hold for these daily rows."""
    soiling = [day["soiling_loss_pct"] for day in days if day["soiling_loss_pct"] is not None]
    return {
        "Made": total(days, "observed_kwh"),
        "Lost": total(days, "fault_lost_kwh", "soiling_lost_kwh"),
        "Lost to faults": total(days, "fault_lost_kwh"),
        "Lost to dirt": total(days, "soiling_lost_kwh"),
        "Soiling now": soiling[-1] if soiling else None,
        "Time availability": share_pct(days, "up_h", "outage_h"),
        "Energy availability": share_pct(days, "observed_kwh", "outage_lost_kwh"),
    }


def table(rows, **columns):
    return [{title: row[column] for title, column in columns.items()} for row in rows]


def series(rows, **columns):
    """Return the rows of a statement for each column."""
    return [row for title, column in columns.items() for row in table(rows, **{title: column})]


LEDGER = {part.title(): f"{part}_kwh" for part in (*CAUSES, "unexplained")}
ALARM = {"Alarm": "kind", "Lost": "lost_kwh", "What": "detail"}
WASH = {
    "Predicted gain": "predicted_gain_pct",
    "Measured gain": "measured_gain_pct",
    "Paid back on": "paid_back_on",
}
AGING = {"Rate": -0.6, "Low": -0.9, "High": -0.3}


def by_cause(rows):
    return {title: total(rows, column) for title, column in LEDGER.items()}


def ratios(days):
    rated = {"Performance ratio": "rated_kwh", "Corrected ratio": "corrected_rated_kwh"}
    made = total(days, "compared_kwh")
    return {t: 100 * made / total(days, c) for t, c in rated.items() if total(days, c)}


def plant_panels(seen, plant):
    losses = [day for day in seen.losses if day["plant"] == plant]
    days = [day for day in seen.daily if day["plant"] == plant]
    alarms = [a for a in seen.alarms if a["plant"] == plant and not a["withdrawn"]]
    marks = [
        {"Washed" if day["mass_reset"] == "wash" else "Cleaned by rain": 0}
        for day in days
        if day["mass_reset"]
    ]
    interval = {"90% low": "expected_low_kwh", "90% high": "expected_high_kwh"}
    errors = {"Against expected": "error_pct", "Against NLME": "nlme_error_pct"}
    soiling = {"Loss": "soiling_loss_pct", "Low": "soiling_low_pct", "High": "soiling_high_pct"}
    ratio = {"Performance ratio": "performance_ratio_pct", "Corrected ratio": "corrected_ratio_pct"}
    hours = {"Up": "up_h", "Outage": "outage_h", "Maintenance": "maintenance_h"}
    return {title: [{title: value}] for title, value in totals(days).items() if title != "Lost"} | {
        "Open alarms": table([a for a in alarms if not a["closed"]], **ALARM, Since="opened"),
        "Closed alarms": table([a for a in alarms if a["closed"]], **ALARM, Closed="closed"),
        "Daily losses": series(losses, **LEDGER),
        "Losses by cause": [by_cause(losses)],
        "Daily energy": series(days, Observed="observed_kwh", Expected="expected_kwh", **interval),
        "Daily percentage error": series(days, **errors),
        "Dust, rain and washes": series(days, Dust="mass_gm2", Rain="rain_mm") + marks,
        "Soiling": series(days, **soiling) + marks,
        "Performance ratio": series(days, **ratio),
        "Degradation": [AGING] * (plant == "healthy"),
        "Hours of daylight": series(days, **hours, **{"No data": "missing_h"}),
    }


def fleet_panels(seen):
    by_plant = defaultdict(list)
    for day in seen.daily:
        by_plant[day["plant"]].append(day)
    plants = [{"plant": plant} | totals(days) for plant, days in by_plant.items()]
    whole = totals(seen.daily)
    alarms = [alarm for alarm in seen.alarms if alarm["closed"] is None]
    faults = [alarm for alarm in alarms if alarm["kind"] != "silent"]
    newest = {row["plant"]: row for row in seen.advice}
    gain = {"plant": "plant", "Net gain": "net_gain", "Why": "reason"}
    reviewed = [row for row in seen.washes if any(row[c] is not None for c in WASH.values())]
    figures = {
        ("Fleet", "Alarms open"): len(alarms),
        ("Fleet", "Plants silent"): 1,
        ("Fleet", "Washes due"): 1,
        ("Fleet", "Lost to faults"): whole["Lost to faults"],
        ("Fleet", "Lost to dirt"): whole["Lost to dirt"],
        ("Fleet", "Time availability"): whole["Time availability"],
        ("Cleaning", "Washes due"): 1,
        ("Cleaning", "Their net gain"): newest["dirty"]["net_gain"],
        ("Cleaning", "Lost to dirt"): whole["Lost to dirt"],
    }
    return {key: [{key[1]: value}] for key, value in figures.items()} | {
        ("Fleet", "Open alarms"): table(faults, plant="plant", **ALARM, Since="opened"),
        ("Fleet", "Notices"): [],
        ("Fleet", "Losses by cause"): [by_cause(seen.losses)],
        ("Fleet", "Each plant's losses"): [
            {"plant": plant} | by_cause(rows)
            for plant in by_plant
            if total(rows := [r for r in seen.losses if r["plant"] == plant], "potential_kwh")
        ],
        ("Fleet", "Performance ratios"): [
            {"plant": plant} | ratios(days) for plant, days in by_plant.items() if ratios(days)
        ],
        ("Fleet", "Degradation"): [{"plant": "healthy", "Years": 2.5} | AGING],
        ("Cleaning", "What washes brought"): table(reviewed, plant="plant", **WASH),
        ("Fleet", "Plants by energy lost"): plants,
        ("Fleet", "Silent plants"): table(
            [alarm for alarm in alarms if alarm not in faults],
            plant="plant",
            What="detail",
            Since="opened",
        ),
        ("Cleaning", "Wash now"): table([newest["dirty"]], **gain),
        ("Cleaning", "Wait"): table([newest["healthy"]], **gain, **{"Wash foreseen": "wash_on"}),
        ("Cleaning", "Plants by dirt"): table(
            plants, **{name: name for name in ("plant", "Lost to dirt", "Soiling now")}
        ),
        ("Cleaning", "Cleanings"): [{"plant": "healthy", "By": by} for by in ("wash", "rain")],
        ("Service", "This week's failed refits"): [{"plant": "weak", "Why": "no convergence"}],
    }


def assert_same(shown, expected):
    def tidy(rows):
        known = [
            {k: v for k, v in sorted(r.items()) if k != "time" and v not in (None, "", BLANK)}
            for r in rows
        ]
        return sorted(filter(None, known), key=lambda row: (list(row), list(row.values())))

    assert tidy(shown) == [pytest.approx(row) for row in tidy(expected)]


def plant_dashboard_is_right(seen, plant):
    expected = plant_panels(seen, plant)
    for title, rows in expected.items():
        assert_same(seen.panels["Plant", title, plant], rows)

    midnight = seen.worst.replace(hour=0, minute=0)
    today = [r.power_w for r in seen.records if r.plant == plant and r.time >= midnight]
    power = seen.panels["Plant", "Power today", plant]
    energy = seen.panels["Plant", "Energy today", plant][-1]
    assert [row["Observed"] for row in power] == pytest.approx(today, rel=1e-5)
    assert energy["Observed"] == pytest.approx(sum(today) / 2000, rel=1e-4)
    assert energy["Expected"] == pytest.approx(total(power, "Expected") / 2000, rel=0.01)
    assert energy["NLME"] == pytest.approx(energy["Expected"], rel=0.2)
    return {*expected, "Power today", "Energy today"}


@pytest.mark.parametrize("plant", ["healthy", "stopped", "stepped", "dirty"])
def test_each_panel_of_a_plant_shows_its_results(seen, plant):
    checked = plant_dashboard_is_right(seen, plant)
    assert checked == {title for board, title in PANELS if board == "Plant"}


def test_each_panel_of_the_fleet_and_of_cleaning_shows_the_results(seen):
    expected = fleet_panels(seen)
    for (board, title), rows in expected.items():
        assert_same(seen.panels[board, title, ""], rows)
    assert expected.keys() >= {key for key in PANELS if key[0] in ("Fleet", "Cleaning")}
    assert RULES.keys() == {*CULPRITS, "stalled_worker"}


def test_each_panel_of_the_service_shows_what_the_worker_counted(seen):
    viewer, health = Viewer(seen.rig, seen.stopped), seen.health
    titles = {title for board, title in PANELS if board == "Service"} - {
        "This week's failed refits"
    }

    def values(title, column=None):
        titles.remove(title)
        rows = viewer.panel("Service", title)
        return [value for row in rows if (value := row[column or title]) is not None]

    assert values("Workers") == [1]
    assert values("Messages behind") == [0]
    assert values("Records") == [sum(values("Records taken"))] == [health["records"]]
    assert values("Rejected") == [sum(values("Records rejected"))] == [1]
    assert values("Failed refits") == [sum(values("Refit failures"))] == [health["refit_failures"]]
    assert values("Refused by InfluxDB") == [0]
    assert 0 <= max(values("Lag, in messages")) <= health["records"]
    assert 0 < max(values("Time without progress")) < 120
    means = values("Mean refit time")
    (whole,) = seen.rig.query("SELECT sum(refit_seconds) / sum(refits) AS mean FROM service")
    assert 0 < min(means) - 1e-9 <= whole["mean"] <= max(means) + 1e-9
    assert len(values("Newest reading", "Age")) == len(PLANTS)
    assert not titles


def test_a_new_plant_is_ranked_by_its_faults_while_its_dirt_is_unknown(rig):
    row = Daily("healthy", dt.date(2022, 5, 1), observed_kwh=3, fault_lost_kwh=7)
    rig.influx.write([result_point(row, grafana_fleet.plants()[0].plant)])
    viewer = Viewer(rig, dt.datetime(2022, 5, 3, tzinfo=dt.UTC))
    shown = viewer.panel("Fleet", "Plants by energy lost")
    assert_same(shown, [{"plant": "healthy", "Lost": 7, "Lost to faults": 7, "Made": 3}])


def test_only_an_unexplained_shortfall_on_usable_days_fires_the_daily_rule(rig):
    def days(plant, **parts):
        zeros = dict.fromkeys(["unmetered_kwh", *LEDGER.values()], 0.0)
        row = {"potential_kwh": 100.0, "observed_kwh": 100.0 - sum(parts.values())} | zeros | parts
        described = Plant(id=plant, timezone="UTC", capacity_kw=20)
        dates = [dt.date(2022, 5, day) for day in (1, 2, 3)]
        return [result_point(Losses(plant, date, **row), described) for date in dates]

    rig.influx.write(
        days("short", unexplained_kwh=6.0)
        + days("nearly", unexplained_kwh=4.0)
        + days("faulty", fault_kwh=20.0)
        + days("curtailed", curtailment_kwh=30.0)
        + days("gappy", unexplained_kwh=6.0, unmetered_kwh=50.0)
    )
    assert Viewer(rig, dt.datetime(2022, 5, 4, 3, tzinfo=dt.UTC)).firing("daily_error") == {"short"}


def test_a_value_that_an_amendment_took_back_leaves_its_chart(rig):
    plant, day = grafana_fleet.plants()[0].plant, dt.date(2022, 5, 1)
    for row in (Daily("healthy", day, 1.0, expected_kwh=9.0), Daily("healthy", day, 2.0)):
        rig.influx.write([result_point(row, plant)])
    viewer = Viewer(rig, dt.datetime(2022, 5, 3, tzinfo=dt.UTC))
    (shown,) = viewer.panel("Plant", "Daily energy", "healthy")
    assert shown.keys() == {"time", "Observed"}


def test_under_a_days_retention_old_alarms_show_and_only_call_outs_fire(rig):
    rig.query(f"CREATE DATABASE {rig.database} WITH DURATION 1d")
    now, alarms = wall_clock(), ()
    for kind, days in (("sustained_loss", 15), ("sustained_loss", 4), ("snow", 3)):
        alarm = Alarm("roof", kind, now - dt.timedelta(days), None, float(days), "Why.")
        alarms = open_alarms.updated(alarms, alarm)
    assert rig.influx.write(list(open_alarms.points(alarms, {"plant": "roof"}, now))) == []
    viewer = Viewer(rig, wall_clock())
    assert {key for key in CULPRITS if viewer.firing(key)} == {"sustained_loss"}
    assert sorted(row["Lost"] for row in viewer.panel("Fleet", "Open alarms")) == [4, 15]
    assert [row["Alarm"] for row in viewer.panel("Fleet", "Notices")] == ["snow"]
    assert viewer.panel("Fleet", "Alarms open")[0]["Alarms open"] == 2


def test_the_variable_lists_every_plant(seen):
    (variable,) = BOARDS["Plant"]["templating"]["list"]
    query = variable["query"].replace("$timeFilter", "time > now() - 30d")
    assert {row["value"] for row in seen.rig.query(query)} == set(PLANTS)


@pytest.mark.parametrize("typed", ["x' OR plant != '", "x\\", "x\\' OR 1=1 --", "/.*/", "a\nb"])
def test_whatever_is_typed_as_the_plant_stays_text(seen, typed):
    viewer = Viewer(seen.rig, seen.worst)
    assert not any(viewer.panel(*key, typed) for key in PANELS if key[0] == "Plant")
