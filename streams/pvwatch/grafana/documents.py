"""The dashboards and rules as the plain JSON that Grafana's files and API take."""

import json
from typing import Any

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from pvwatch.grafana.dashboards import dashboards
from pvwatch.grafana.rules import rules
from pvwatch.grafana.settings import Settings

Document = dict[str, Any]


def dashboard_documents(settings: Settings) -> list[Document]:
    return [_plain(dashboard) for dashboard in dashboards(settings)]


def rule_documents(settings: Settings) -> list[Document]:
    return [_plain(rule) for rule in rules(settings)]


def _plain(model: object) -> Document:
    return dict(json.loads(JSONEncoder().encode(model)))
