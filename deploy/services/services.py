"""Kafka, InfluxDB and Mosquitto on loopback, without Docker or root: start | stop | reset.

Downloads go to the user's cache, and data to .services/. Tests import the classes to start
private instances.
"""

import contextlib
import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
DATA = HERE.parent.parent / ".services"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pvwatch"
HOST = "127.0.0.1"
START_TIMEOUT_S = 180
STOP_TIMEOUT_S = 30


class ServiceError(Exception):
    """A service could not be installed or started."""


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _tool(name: str, remedy: str) -> str:
    if path := shutil.which(name):
        return path
    raise ServiceError(f"{name} is not installed. {remedy}")


def _run(command: list[str], folder: Path, remedy: str) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        output = (done.stdout + done.stderr).strip()[-1500:]
        raise ServiceError(f"{Path(command[0]).name} failed. {remedy}\n{output}")


def _cached(name: str, fetch: Callable[[Path], None]) -> Path:
    """Return a folder of the cache, which appears whole or not at all."""
    target = CACHE / name
    if not target.exists():
        print(f"Fetching {name} into {CACHE}", file=sys.stderr)
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            folder = Path(scratch, name)
            folder.mkdir()
            fetch(folder)
            if not target.exists():
                folder.rename(target)
    return target


def _fetch_kafka(folder: Path) -> None:
    maven = _tool("mvn", "Kafka is fetched with Maven: apt-get install maven")
    goal = ["dependency:copy-dependencies", f"-DoutputDirectory={folder}"]
    _run([maven, "-q", "-B", "-f", str(HERE / "pom.xml"), *goal], folder, "Check the network.")


def _fetch_influxdb(folder: Path) -> None:
    apt = _tool("apt-get", "Put InfluxDB 1's influxd on the PATH, or use Docker: make up")
    _unpack(apt, ["influxdb"], folder)


def _fetch_mosquitto(folder: Path) -> None:
    apt = _tool("apt-get", "Put mosquitto on the PATH, or use Docker: make up")
    # A simulated install names the libraries that this machine lacks.
    simulation = [apt, "--simulate", "--no-install-recommends", "install", "mosquitto"]
    plan = subprocess.run(simulation, capture_output=True, text=True, check=False).stdout
    lacking = [line.split()[1] for line in plan.splitlines() if line.startswith("Inst lib")]
    _unpack(apt, ["mosquitto", *lacking], folder)


def _unpack(apt: str, packages: list[str], folder: Path) -> None:
    _run([apt, "download", *packages], folder, "Run apt-get update, then try again.")
    for package in folder.glob("*.deb"):
        _run(["dpkg", "-x", package.name, "."], folder, "Check the free disk space.")
        package.unlink()


@dataclass
class Service:
    """A server that outlives this script, found again by the process id in its folder."""

    folder: Path
    port: int = field(default_factory=free_port)
    #: Added to the server's own settings, or replacing them.
    settings: dict[str, str] = field(default_factory=dict)

    def start(self) -> None:
        """Start the server unless it runs, and return when it answers."""
        name, log = type(self).__name__, self.folder / "log"
        if self.pid() is None:
            if listening(self.port):
                raise ServiceError(f"{name} needs port {self.port}, which another program holds.")
            self.folder.mkdir(parents=True, exist_ok=True)
            command, environment = self._prepare()
            with log.open("wb") as output:
                self._process = subprocess.Popen(
                    command,
                    env=os.environ | environment,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            (self.folder / "pid").write_text(str(self._process.pid))
        deadline = time.monotonic() + START_TIMEOUT_S
        while not self._ready(log.read_text(errors="replace")):
            time.sleep(0.2)
            if self.pid() is None or time.monotonic() > deadline:
                raise ServiceError(f"{name} did not start. See {log}")

    def stop(self) -> None:
        for how in (signal.SIGTERM, signal.SIGKILL):
            if pid := self.pid():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, how)
            deadline = time.monotonic() + STOP_TIMEOUT_S
            while (self.pid() or (pid and listening(self.port))) and time.monotonic() < deadline:
                time.sleep(0.1)

    def pid(self) -> int | None:
        """Return the server's process id. After a reboot the stored one may be a stranger's."""
        try:
            pid = int((self.folder / "pid").read_text())
            command = Path(f"/proc/{pid}/cmdline").read_bytes()
        except (OSError, ValueError):
            return None
        return pid if bytes(self.folder) in command else None

    def _prepare(self) -> tuple[list[str], dict[str, str]]:
        """Install and configure the server; return its command and environment."""
        raise NotImplementedError

    def _ready(self, log: str) -> bool:
        raise NotImplementedError


@dataclass
class Kafka(Service):
    """One KRaft node. `settings` are broker properties."""

    controller_port: int = field(default_factory=free_port)

    def _prepare(self) -> tuple[list[str], dict[str, str]]:
        java = _tool("java", "Kafka needs Java 17 or later: apt-get install default-jre-headless")
        jars = _cached("kafka-4.0.2", _fetch_kafka)
        jvm = [java, "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{jars}/*"]
        properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{HOST}:{self.controller_port}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"CLIENT://{HOST}:{self.port},CONTROLLER://{HOST}:{self.controller_port}",
            "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "inter.broker.listener.name": "CLIENT",
            "log.dirs": str(self.folder / "data"),
            "log.cleaner.dedupe.buffer.size": str(16 << 20),
            "num.partitions": "8",
            "offsets.topic.num.partitions": "1",
            "offsets.topic.replication.factor": "1",
            "transaction.state.log.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
            "group.initial.rebalance.delay.ms": "0",
            "group.min.session.timeout.ms": "1000",
        } | self.settings
        config = self.folder / "server.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        if not (self.folder / "data" / "meta.properties").exists():
            storage = ["kafka.tools.StorageTool", "format", "-t", "pvwatchLocalCluster00A", "-c"]
            _run([*jvm, *storage, str(config)], self.folder, "Kafka needs Java 17 or later.")
        return [*jvm, "kafka.Kafka", str(config)], {}

    def _ready(self, log: str) -> bool:
        return "Kafka Server started" in log


@dataclass
class InfluxDB(Service):
    """InfluxDB 1. `settings` are INFLUXDB_* variables."""

    def _prepare(self) -> tuple[list[str], dict[str, str]]:
        server = shutil.which("influxd") or _cached("influxdb", _fetch_influxdb) / "usr/bin/influxd"
        config = self.folder / "influxdb.conf"
        # Debian's build calls the first key reporting-enabled, and upstream's reporting-disabled.
        config.write_text(f"""\
reporting-enabled = false
reporting-disabled = true
bind-address = "{HOST}:{free_port()}"
[meta]
dir = '{self.folder}/meta'
[data]
dir = '{self.folder}/data'
wal-dir = '{self.folder}/wal'
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "{HOST}:{self.port}"
log-enabled = false
""")
        return [str(server), "-config", str(config)], self.settings

    def _ready(self, log: str) -> bool:
        return "Listening for signals" in log


@dataclass
class Mosquitto(Service):
    """An MQTT broker that keeps its sessions over a restart. `settings` are its options."""

    def _prepare(self) -> tuple[list[str], dict[str, str]]:
        server, environment = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto"), {}
        if server is None:
            unpacked = _cached("mosquitto", _fetch_mosquitto)
            libraries = {str(library.parent) for library in unpacked.rglob("lib*.so.*")}
            server = str(unpacked / "usr/sbin/mosquitto")
            environment = {"LD_LIBRARY_PATH": ":".join(sorted(libraries))}
        options = {
            "listener": f"{self.port} {HOST}",
            "user": getpass.getuser(),
            "allow_anonymous": "true",
            "persistence": "true",
            "persistence_location": f"{self.folder}/",
            # Past its default of 1,000, it drops what comes for a subscriber that is away.
            "max_queued_messages": "1000000",
        } | self.settings
        config = self.folder / "mosquitto.conf"
        config.write_text("".join(f"{key} {value}\n" for key, value in options.items()))
        return [server, "-c", str(config)], environment

    def _ready(self, log: str) -> bool:
        return " running" in log


def main(action: str) -> None:
    services = [
        InfluxDB(DATA / "influxdb", 8086),
        Kafka(DATA / "kafka", 9092, {}, 9093),
        Mosquitto(DATA / "mosquitto", 1883),
    ]
    for service in services:
        if action == "start":
            service.start()
            print(f"{type(service).__name__} answers on {HOST}:{service.port}")
        else:
            service.stop()
    if action == "reset" and DATA.exists():
        shutil.rmtree(DATA)


if __name__ == "__main__":
    if sys.argv[1:] not in (["start"], ["stop"], ["reset"]):
        sys.exit("usage: services.py start | stop | reset")
    try:
        main(sys.argv[1])
    except ServiceError as error:
        sys.exit(str(error))
