"""Uploading the dashboards and rules to a running Grafana, into our own folder and nowhere else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from grafana_client.api import GrafanaApi
from grafana_client.client import GrafanaException

from pvwatch.grafana.documents import Document, dashboard_documents, rule_documents
from pvwatch.grafana.rules import INTERVAL_S
from pvwatch.grafana.settings import NAME, Settings
from pvwatch_models.errors import InputError, PvwatchError

TIMEOUT_S = 30


@dataclass(frozen=True)
class Pushed:
    dashboards: int
    rules: int
    #: Data sources lie outside any folder, so a missing one is the user's to add.
    has_datasource: bool


def push(url: str, token: str | None, settings: Settings, ca_file: Path | None = None) -> Pushed:
    """Create or replace our dashboards and rules. `token` may also be `user:password`."""
    api: Any = _connect(url, token, ca_file)  # The client has no types.
    boards, rules = dashboard_documents(settings), rule_documents(settings)
    with _explained(url), api.client.s:
        source = _find(api.datasource.get_datasource_by_uid, settings.datasource)
        for board in boards:
            if found := _find(api.dashboard.get_dashboard, board["uid"]):
                _check_ours(board["uid"], found.get("meta", {}).get("folderUid"))
        new_rules = []
        for rule in rules:
            if found := _find(api.alertingprovisioning.get_alertrule, rule["uid"]):
                _check_ours(rule["uid"], found.get("folderUID"))
            else:
                new_rules.append(rule)

        if not _find(api.folder.get_folder, NAME):
            api.folder.create_folder(NAME, uid=NAME)
        for board in boards:
            api.dashboard.update_dashboard(
                {"dashboard": board, "folderUid": NAME, "overwrite": True}
            )
        # Some versions take a uid in a group to mean a rule that exists already.
        for rule in new_rules:
            api.alertingprovisioning.create_alertrule(rule)
        group = {"title": NAME, "folderUid": NAME, "interval": INTERVAL_S, "rules": rules}
        api.alertingprovisioning.update_rule_group(NAME, NAME, group)
    return Pushed(len(boards), len(rules), bool(source and source.get("type") == "influxdb"))


def _connect(url: str, token: str | None, ca_file: Path | None) -> GrafanaApi:
    if "@" in url:
        raise InputError("--url must hold no password. Set PVWATCH_GRAFANA_TOKEN.")
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--url {url!r} is not like http://127.0.0.1:3000.")
    if token and not (token.isascii() and token.isprintable()):
        raise InputError("PVWATCH_GRAFANA_TOKEN must be one line of ASCII. Copy it again.")
    return GrafanaApi(
        tuple(token.split(":", 1)) if token and ":" in token else token,
        protocol=parts.scheme,
        host=parts.netloc,
        # The client joins this to "api" with no slash between.
        url_path_prefix=f"{parts.path.rstrip('/')}/".lstrip("/"),
        verify=str(ca_file) if ca_file else True,
        timeout=TIMEOUT_S,
    )


def _find(get: Callable[[str], object], uid: str) -> Document | None:
    try:
        found = get(uid)
    except GrafanaException as error:
        if error.status_code == HTTPStatus.NOT_FOUND:
            return None
        raise
    if not isinstance(found, dict):
        raise PvwatchError(
            "The answer is not from Grafana's API; perhaps a login page. Check --url."
        )
    return found


def _check_ours(uid: str, folder: str | None) -> None:
    """Saving by uid would pull a dashboard or rule out of the folder where it now is."""
    if folder != NAME:
        raise PvwatchError(
            f"{uid} exists in another folder of this Grafana, so nothing was changed. If it was"
            " provisioned from files, use `pvwatch grafana export`; otherwise delete it, or move"
            f" it to the folder with the uid {NAME}."
        )


@contextmanager
def _explained(url: str) -> Iterator[None]:
    try:
        yield
    except GrafanaException as error:
        said = " ".join(str(error.message).split())[:400]
        if error.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            remedy = (
                "Set PVWATCH_GRAFANA_TOKEN to the token of a service account with the Admin role."
            )
        else:
            remedy = "Check --url and --contact-point; pushing again is safe."
        raise PvwatchError(f"Grafana at {url} failed: {said}. {remedy}") from None
    except OSError as error:
        raise PvwatchError(
            f"Cannot talk to Grafana at {url} ({error}). Start it, or check --url and --ca."
        ) from None
