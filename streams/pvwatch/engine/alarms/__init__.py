"""A plant's alarms.

Each is a tagged Struct that holds its own state. A live one has `watch(plant, moment, alarms)`,
called at each new reading; a daily one has `review(plant, review, alarms)`, called at each close.
"""

from typing import Any, get_args

from pvwatch.engine.alarms.mppt import Mppt
from pvwatch.engine.alarms.outage import Outage
from pvwatch.engine.alarms.sensor import Sensor
from pvwatch.engine.alarms.sustained_loss import SustainedLoss
from pvwatch.engine.alarms.underperformance import Underperformance

LiveAlarm = Outage | Underperformance
DailyAlarm = SustainedLoss | Sensor | Mppt


def complete(stored: list[Any], union: Any) -> list[Any]:
    """Return one alarm of each kind in `union`: the stored one, or a new one."""
    by_kind = {type(alarm): alarm for alarm in stored}
    return [by_kind.get(kind) or kind() for kind in get_args(union)]
