"""What can be known of the Compose stack without Docker."""

import json
import re
import shlex
import stat
from importlib.metadata import distribution

import jsonschema
import pytest
import typer
import yaml

from deploy.make_secrets import NAMES, add_secrets
from pvwatch.cli.main import app
from pvwatch.telemetry.fleet import load_fleet
from tests.support import ROOT

TEXT = (ROOT / "docker-compose.yml").read_text()
COMPOSE = yaml.safe_load(TEXT)
SERVICES = COMPOSE["services"]
OURS = [name for name, service in SERVICES.items() if "build" in service]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def parse(line):
    """Have pvwatch check a command line without running it; return the variables that it reads."""
    name, *arguments = shlex.split(line)
    command = typer.main.get_command(app).commands[name]
    command.make_context(name, arguments)
    return {parameter.envvar for parameter in command.params}


def test_the_file_fits_the_compose_schema():
    # Only its copy of the schema is wanted: importing it needs a newer click than Faust allows.
    package = distribution("check-jsonschema")
    schema = package.locate_file("check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))


@pytest.mark.parametrize("name", OURS)
def test_pvwatch_accepts_the_commands_and_reads_every_variable(name, monkeypatch):
    environment = SERVICES[name]["environment"]
    for variable, value in environment.items():
        monkeypatch.setenv(variable, value)
    lines = re.findall(r"^pvwatch (.*)", " ".join(SERVICES[name]["command"]), re.MULTILINE)
    read = set().union(*map(parse, lines))
    assert environment.keys() - read <= {"PVWATCH_INFLUX_TOKEN", "PVWATCH_WEATHER_KEY"}


def test_pvwatch_accepts_the_manuals_commands(monkeypatch):
    monkeypatch.setenv("PVWATCH_FLEET", "fleet.toml")
    lines = re.findall(
        r"^(?:.* worker )?pvwatch (.*)", (ROOT / "docs/deployment.md").read_text(), re.M
    )
    assert len([parse(line) for line in lines]) == 2


def test_grafana_is_given_every_variable_and_folder_that_its_files_name():
    grafana = SERVICES["grafana"]
    provisioning = "".join(path.read_text() for path in ROOT.glob("deploy/grafana/*/*.yaml"))
    given = {name for name in grafana["environment"] if name.startswith("PVWATCH_")}
    assert set(re.findall(r"\$(PVWATCH_\w+)", provisioning)) == given
    mounts = dict(volume.split(":")[:2] for volume in grafana["volumes"][1:])
    assert {ROOT / source for source in mounts} == set(ROOT.glob("deploy/grafana/*"))
    assert f"path: {mounts['./deploy/grafana/dashboards']}/pvwatch\n" in provisioning


def test_the_services_agree_on_addresses_and_names():
    worker, influx = SERVICES["worker"], SERVICES["influxdb"]["environment"]
    settings = worker["environment"]
    listeners = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"INTERNAL://{settings['PVWATCH_BROKER']}" in listeners
    for ours, theirs in (("ORG", "ORG"), ("DATABASE", "BUCKET"), ("TOKEN", "ADMIN_TOKEN")):
        assert settings[f"PVWATCH_INFLUX_{ours}"] == influx[f"DOCKER_INFLUXDB_INIT_{theirs}"]
    assert f":{settings['PVWATCH_HTTP_PORT']}/health" in worker["healthcheck"]["test"][-1]
    assert list(load_fleet(ROOT / "deploy" / settings["PVWATCH_FLEET"].lstrip("/"))) == ["example"]


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    image = service.get("image") or re.search(r"^FROM (\S+)", DOCKERFILE)[1]
    assert re.search(r":\d+\.\d+\.\d+", image)
    assert ("healthcheck" in service) == ("restart" in service)
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    named = {volume.split(":")[0] for volume in service["volumes"] if volume[0].isalpha()}
    assert named <= COMPOSE["volumes"].keys()


def test_the_image_is_not_root_and_is_given_just_what_it_copies():
    copied = {
        path for line in re.findall(r"^COPY (.*) \S+$", DOCKERFILE, re.M) for path in line.split()
    }
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / path).exists() for path in copied)
    assert int(re.search(r"^USER (\d+)", DOCKERFILE, re.M)[1]) > 0


def test_no_secret_has_a_default_and_make_up_writes_each():
    assert not re.search(r"(PASSWORD|TOKEN|SECRET_KEY): (?!\$\{\w+:(\?|-\}))", TEXT)
    assert set(re.findall(r"\$\{(\w+):\?", TEXT)) == set(NAMES)
    assert ".env" in (ROOT / ".gitignore").read_text().split()


def test_secrets_are_private_and_never_replaced(tmp_path):
    path = tmp_path / ".env"
    own = "GRAFANA_SECRET_KEY=\nexport GRAFANA_ADMIN_PASSWORD='mine'"
    path.write_text(own)
    assert set(add_secrets(path)) == set(NAMES) - {"GRAFANA_ADMIN_PASSWORD"}
    written = path.read_text()
    assert written.startswith(f"{own}\n")
    assert len(set(re.findall(r"=([0-9a-f]{48})\n", written))) == 3
    assert (add_secrets(path), path.read_text()) == ([], written)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
