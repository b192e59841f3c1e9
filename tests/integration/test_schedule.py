import datetime as dt

from pvwatch.agents.wire import outgoing
from pvwatch.engine.results import Advice


def test_the_schedule_is_made_from_the_newest_advice_on_the_topic(rig):
    with rig.producer() as send:
        for day, gains in [(6, (20, 30, 25)), (5, (99, 99, 99))]:
            advice = outgoing(Advice("roof", dt.date(2024, 5, day), "wait", None, 0, "", gains))
            send(advice.value, "advice", key=b"roof")
    run = rig.run("schedule")
    assert run.stdout.splitlines()[2].split() == ["Wed", "2024-05-08", "roof", "30"], run.stderr
