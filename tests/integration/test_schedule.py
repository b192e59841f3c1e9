import datetime as dt

from pvwatch.agents.wire import Seen, outgoing
from pvwatch.engine.results import Advice
from pvwatch.report.content import make_report
from pvwatch.report.formats import as_csv
from pvwatch.sinks.store import Store
from tests.report.estate import write_estate


def test_the_schedule_is_made_from_the_newest_advice_on_the_topic(rig):
    with rig.producer() as send:
        for day, gains in [(6, (20, 30, 25)), (5, (99, 99, 99))]:
            advice = outgoing(Advice("roof", dt.date(2024, 5, day), "wait", None, 0, "", gains))
            send(advice.value, "advice", key=b"roof")
    run = rig.run("schedule")
    assert run.stdout.splitlines()[2].split() == ["Wed", "2024-05-08", "roof", "30"], run.stderr


def test_the_report_from_the_topics_has_the_figures_of_the_folder(rig, tmp_path):
    with Store.open(write_estate(tmp_path / "estate")) as store, rig.producer() as send:
        tables = ("daily", "losses", "washes", "degradation")
        items = [Seen(id, description=plant) for id, plant in store.plants().items()]
        for item in [*items, *(each for table in tables for each in store.table(table))]:
            message = outgoing(item)
            send(message.value, message.topic, key=message.key.encode())
        figures = as_csv(make_report(store, None))
    run = rig.run("report", "--out", tmp_path / "june.html")
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "june.csv").read_text().splitlines() == figures.splitlines()
