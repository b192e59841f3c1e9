"""The Kafka options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from pvwatch.agents.broker import Broker
    from pvwatch.agents.topics import Layout

Command = Callable[..., None]


def setting(flag: str, help: str, **checks: Any) -> Any:
    """Return an option that can also come from the PVWATCH_* variable of the same name."""
    variable = "PVWATCH_" + flag.removeprefix("--").replace("-", "_").upper()
    return typer.Option(flag, envvar=variable, help=help, **checks)


def _broker(
    address: Annotated[
        str, setting("--broker", "Kafka; several with commas between.", metavar="HOST:PORT")
    ] = "127.0.0.1:9092",
    prefix: Annotated[str, setting("--topic-prefix", "Starts the name of each topic.")] = "pv",
    tls: Annotated[bool, setting("--kafka-tls", "Use TLS.")] = False,
    ca: Annotated[Path | None, setting("--kafka-ca", "Use TLS, and trust this PEM file.")] = None,
    cert: Annotated[
        Path | None, setting("--kafka-cert", "Use TLS, with this client certificate and key (PEM).")
    ] = None,
    user: Annotated[
        str | None, setting("--kafka-user", "Log in by SASL, with PVWATCH_KAFKA_PASSWORD[_FILE].")
    ] = None,
    mechanism: Annotated[
        str, setting("--kafka-mechanism", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.")
    ] = "PLAIN",
) -> "Broker":
    from pvwatch.agents.broker import Broker, secret

    return Broker(address, prefix, tls, ca, cert, user, secret("PVWATCH_KAFKA_PASSWORD"), mechanism)


def _layout(
    partitions: Annotated[
        int | None,
        setting("--partitions", "Of new topics. Default: as those that exist, else 8.", min=1),
    ] = None,
    replication: Annotated[int, setting("--replication", "Of new topics.", min=1, max=99)] = 1,
    retention_days: Annotated[
        int, setting("--retention-days", "Of new topics, but for state and alarms.", min=1)
    ] = 30,
) -> "Layout":
    from pvwatch.agents.topics import Layout

    return Layout(partitions, replication, retention_days)


def options_for(name: str, build: Callable[..., object]) -> Callable[[Command], Command]:
    """Give a command the options of `build`, and what that returns as its parameter `name`."""
    options = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**given: object) -> None:
            built = build(**{option: given.pop(option) for option in options})
            command(**given, **{name: built})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != name]
        every = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *options.values())]
        vars(wrapper)["__signature__"] = inspect.Signature(every)
        wrapper.__annotations__ = {p.name: p.annotation for p in every}
        return wrapper

    return decorate


takes_broker = options_for("broker", _broker)
takes_layout = options_for("layout", _layout)
