"""What Grafana does with our documents: fills in variables, queries, and evaluates rules."""

import datetime as dt
import itertools
import re
from collections import defaultdict
from urllib.parse import quote

from pvwatch.grafana.documents import dashboard_documents, rule_documents
from pvwatch.grafana.settings import Settings

BOARDS = {board["title"]: board for board in dashboard_documents(Settings())}
PANELS = {(name, panel["title"]): panel for name, b in BOARDS.items() for panel in b["panels"]}
RULES = {rule["uid"].removeprefix("pvwatch-"): rule for rule in rule_documents(Settings())}
REDUCERS = {"last": lambda values: values[-1], "max": max, "count": len}


class Viewer:
    """Looks at a rig's database as if the time were `now`. Open alarms bear the real time."""

    def __init__(self, rig, now):
        self.rig, self.now = rig, now

    def panel(self, board, title, plant=""):
        """Return the rows of all of a panel's queries, over its dashboard's default range."""
        panel = PANELS[board, title]
        start = panel.get("timeFrom", BOARDS[board]["time"]["from"])
        if start == "now/d":
            since = self.now.replace(hour=0, minute=0)
        else:
            amount, unit = re.fullmatch(r"now-(\d+)(\w)", start).groups()
            since = self.now - dt.timedelta(**{{"d": "days", "h": "hours"}[unit]: int(amount)})
        first, *others = (self._query(t["query"], since, plant) for t in panel["targets"])
        if not others or panel["type"] != "table":
            return list(itertools.chain(first, *others))
        merged = defaultdict(dict)
        for row in itertools.chain(first, *others):
            merged[row["time"], row["plant"]] |= row
        return list(merged.values())

    def firing(self, key):
        """Return the plant or worker of each instance that fires."""
        rule = RULES[key]
        source, *reducers, condition = rule["data"]
        since = self.now - dt.timedelta(seconds=source["relativeTimeRange"]["from"])
        series = defaultdict(list)
        for row in self._query(source["model"]["query"], since):
            *_, value = row.values()
            series[row.get("plant") or row["worker"], row.get("slot")].append(value)
        if not series:
            return {"no data"} if rule["noDataState"] == "Alerting" else set()
        assert condition["refId"] == rule["condition"]
        test = condition["model"]["expression"].replace("$", "").replace("&&", "and")
        return {
            label
            for (label, _), values in series.items()
            if eval(test, {r["refId"]: REDUCERS[r["model"]["reducer"]](values) for r in reducers})
        }

    def _query(self, text, since, plant=""):
        shift = dt.datetime.now(dt.UTC) - self.now if "open_alarm" in text else dt.timedelta()
        start, end = (f"{round(1000 * (t + shift).timestamp())}ms" for t in (since, self.now))
        for variable, value in {
            "$timeFilter": f"time >= {start} and time <= {end}",
            "$__interval": "1m",
            "now()": end,
            "${plant:percentencode}": quote(plant, safe=""),
        }.items():
            text = text.replace(variable, value)
        assert "$" not in text
        return self.rig.query(text)
