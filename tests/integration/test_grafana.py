"""Every panel and rule, on real InfluxDB, against what the workers put on the result topics."""

import datetime as dt
from collections import defaultdict
from types import SimpleNamespace

import pytest

from pvwatch.engine.results import Daily, Refit
from pvwatch.engine.site import SiteEngine
from pvwatch.simulation.folder import write_folder
from pvwatch.sinks.influx_points import point, result_point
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
    "daily_error": {"stepped"},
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
    quiet = [fleet[-1].plant]
    rig.seed(quiet, SiteEngine(quiet).snapshots()["quiet"], heard=wall_clock() - dt.timedelta(2))
    rig.send([*before, *(Event(plant, worst, "end") for plant in PLANTS if plant != "quiet")])
    with rig.producer() as send:
        send(b"not JSON", key=b"healthy")
    worker = rig.worker(rig.folder / "fleet/fleet.toml").ready()
    rig.drain()
    wait_for(lambda: rig.query("SELECT open FROM alarm WHERE kind = 'silent'"), "the silence", 60)
    failed = Refit("weak", worst.date(), {}, "failed", "no convergence", {})
    rig.influx.write([result_point(failed, fleet[3].plant)])

    then = Viewer(rig, worst)
    seen = SimpleNamespace(rig=rig, worst=worst, records=before)
    seen.daily, seen.alarms, seen.advice = map(rig.rows, ("daily", "alarms", "advice"))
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


def plant_panels(seen, plant):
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
    hours = {"Up": "up_h", "Outage": "outage_h", "Maintenance": "maintenance_h"}
    return {title: [{title: value}] for title, value in totals(days).items() if title != "Lost"} | {
        "Alarms": table(alarms, Alarm="kind", Lost="lost_kwh", What="detail", Closed="closed"),
        "Daily energy": table(days, Observed="observed_kwh", Expected="expected_kwh", **interval),
        "Daily percentage error": table(days, **errors),
        "Dust, rain and washes": table(days, Dust="mass_gm2", Rain="rain_mm") + marks,
        "Soiling": table(days, **soiling) + marks,
        "Hours of daylight": table(days, **hours, **{"No data": "missing_h"}),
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
        ("Fleet", "Open alarms"): table(
            faults, plant="plant", Alarm="kind", Lost="lost_kwh", What="detail"
        ),
        ("Fleet", "Plants by energy lost"): plants,
        ("Fleet", "Silent plants"): table(
            [alarm for alarm in alarms if alarm not in faults], plant="plant", What="detail"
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
            {k: v for k, v in sorted(r.items()) if k != "time" and v is not None} for r in rows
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
    assert min(means) - 1e-9 <= health["refit_seconds"] / health["refits"] <= max(means) + 1e-9
    assert len(values("Newest reading", "Age")) == len(PLANTS)
    assert not titles


def test_a_new_plant_is_ranked_by_its_faults_while_its_dirt_is_unknown(rig):
    row = Daily("healthy", dt.date(2022, 5, 1), observed_kwh=3, fault_lost_kwh=7)
    rig.influx.write([result_point(row, grafana_fleet.plants()[0].plant)])
    viewer = Viewer(rig, dt.datetime(2022, 5, 3, tzinfo=dt.UTC))
    shown = viewer.panel("Fleet", "Plants by energy lost")
    assert_same(shown, [{"plant": "healthy", "Lost": 7, "Lost to faults": 7, "Made": 3}])


def test_the_variable_lists_every_plant(seen):
    (variable,) = BOARDS["Plant"]["templating"]["list"]
    assert {row["value"] for row in seen.rig.query(variable["query"])} == set(PLANTS)


@pytest.mark.parametrize("typed", ["x' OR plant != '", "x\\", "x\\' OR 1=1 --", "/.*/", "a\nb"])
def test_whatever_is_typed_as_the_plant_stays_text(seen, typed):
    viewer = Viewer(seen.rig, seen.worst)
    assert not any(viewer.panel(*key, typed) for key in PANELS if key[0] == "Plant")
