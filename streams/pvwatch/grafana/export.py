"""Grafana's provisioning files."""

import json
from dataclasses import replace
from pathlib import Path

import yaml

from pvwatch.grafana.documents import Document, dashboard_documents, rule_documents
from pvwatch.grafana.rules import INTERVAL_S
from pvwatch.grafana.settings import NAME, Settings
from pvwatch_models.errors import InputError

_HEADER = "# Written by `pvwatch grafana export`, which will overwrite any change.\n"
#: In a file, these follow from the group that holds the rule.
_API_ONLY = ("folderUID", "orgID", "ruleGroup")


def export(folder: Path, settings: Settings, served_from: str) -> list[Path]:
    """Write the files that Grafana will find at the path `served_from`, and return their paths."""
    texts = {
        f"dashboards/{NAME}/{document['title'].lower()}.json": json.dumps(document, indent=1) + "\n"
        for document in dashboard_documents(settings)
    }
    for kind, contents in (
        ("datasources", _datasources(settings)),
        ("dashboards", _providers(served_from)),
        ("alerting", _alerting(settings)),
    ):
        text = yaml.safe_dump({"apiVersion": 1} | contents, sort_keys=False, width=100)
        texts[f"{kind}/{NAME}.yaml"] = _HEADER + text
    try:
        for name, text in texts.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Choose another folder.") from None
    return [folder / name for name in texts]


def _datasources(settings: Settings) -> Document:
    source = {
        "name": settings.datasource,
        "uid": settings.datasource,
        "type": "influxdb",
        "access": "proxy",
        "url": "$PVWATCH_INFLUX_URL",
        "jsonData": {
            "version": "InfluxQL",
            "dbName": "$PVWATCH_INFLUX_DATABASE",
            "httpMode": "POST",
            "httpHeaderName1": "Authorization",
        },
        "secureJsonData": {"httpHeaderValue1": "Token $PVWATCH_INFLUX_TOKEN"},
    }
    return {"datasources": [source]}


def _providers(served_from: str) -> Document:
    # No folderUid: rules are provisioned first and name their folder by title alone, so with one
    # Grafana would make two folders.
    options = {"path": f"{_literal(served_from).rstrip('/')}/dashboards/{NAME}"}
    return {"providers": [{"name": NAME, "folder": NAME, "type": "file", "options": options}]}


def _alerting(settings: Settings) -> Document:
    routed = replace(settings, contact_point=_literal(settings.contact_point or NAME))
    rules = [
        {key: value for key, value in rule.items() if key not in _API_ONLY}
        for rule in rule_documents(routed)
    ]
    group = {"orgId": 1, "name": NAME, "folder": NAME, "interval": f"{INTERVAL_S}s", "rules": rules}
    if settings.contact_point:
        return {"groups": [group]}
    receiver = {
        "uid": NAME,
        "type": "$PVWATCH_ALERT_TYPE",
        # Each type reads the setting that it needs.
        "settings": {"addresses": "$PVWATCH_ALERT_EMAIL", "url": "$PVWATCH_ALERT_URL"},
    }
    return {
        "contactPoints": [{"orgId": 1, "name": NAME, "receivers": [receiver]}],
        "groups": [group],
    }


def _literal(text: str) -> str:
    """Keep Grafana from reading a user's text as environment variables."""
    return text.replace("$", "$$")
