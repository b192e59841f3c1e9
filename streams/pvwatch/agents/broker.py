"""Where Kafka is and how to log in, for both of its clients."""

import logging
import os
import re
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from pvwatch_models.errors import InputError, PvwatchError

#: Long enough for a slow handshake, and short enough that a wrong address does not feel hung.
CONNECT_TIMEOUT_S = 8
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

logging.getLogger("kafka").addHandler(logging.NullHandler())


def secret(variable: str) -> str | None:
    """Return a secret from the environment, or from the file that VARIABLE_FILE names."""
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            return Path(path).read_text().strip()
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot read {variable}_FILE, {path}: {error}") from None
    return os.environ.get(variable, "").strip() or None


@dataclass(frozen=True)
class Broker:
    """A Kafka cluster, and the prefix of our topics in it."""

    #: HOST:PORT, or several with commas between them.
    address: str
    prefix: str = "pv"
    tls: bool = False
    ca_file: Path | None = None
    #: A client certificate and its key, in one PEM file.
    cert_file: Path | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    mechanism: str = "PLAIN"

    def __post_init__(self) -> None:
        if "@" in self.address:
            raise InputError("--broker must hold no password. Set PVWATCH_KAFKA_PASSWORD.")
        for server in self.servers:
            match = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:]+\]):(\d+)", server)
            if not match or not 0 < int(match[1]) < 65536:
                raise InputError(f"--broker {server!r} is not HOST:PORT, like 127.0.0.1:9092.")
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", self.prefix):
            raise InputError("--topic-prefix takes up to 100 letters, digits, '.', '_' and '-'.")
        if self.mechanism not in MECHANISMS:
            raise InputError(f"--kafka-mechanism must be one of {', '.join(MECHANISMS)}.")
        if self.user and not self.password:
            raise InputError("--kafka-user needs PVWATCH_KAFKA_PASSWORD, or the same with _FILE.")

    @property
    def servers(self) -> list[str]:
        return [server.strip() for server in self.address.split(",")]

    @property
    def group(self) -> str:
        return f"{self.prefix}.workers"

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def ssl_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.ca_file or self.cert_file):
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file)
        except OSError as error:
            raise InputError(f"--kafka-ca and --kafka-cert must be PEM files: {error}") from None
        return context

    def client_options(self) -> dict[str, Any]:
        """Return the keyword arguments that every kafka-python client takes."""
        context = self.ssl_context()
        transport = "SSL" if context else "PLAINTEXT"
        return {
            "bootstrap_servers": self.servers,
            "bootstrap_timeout_ms": CONNECT_TIMEOUT_S * 1000,
            "client_id": "pvwatch",
            "security_protocol": f"SASL_{transport}" if self.user else transport,
            "ssl_context": context,
            "sasl_mechanism": self.mechanism if self.user else None,
            "sasl_plain_username": self.user,
            "sasl_plain_password": self.password,
        }

    def async_client_options(self) -> dict[str, Any]:
        """Return the same for aiokafka's clients."""
        options = self.client_options() | {"sasl_mechanism": self.mechanism}
        del options["bootstrap_timeout_ms"]
        return options

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a client's exceptions into one line."""
        try:
            yield
        except KafkaError as error:
            raise PvwatchError(f"Kafka at {self.address} failed: {error}") from None

    @contextmanager
    def admin(self) -> Iterator[KafkaAdminClient]:
        try:
            client = KafkaAdminClient(**self.client_options())
        except (KafkaError, OSError) as error:
            raise PvwatchError(
                f"Cannot reach Kafka at {self.address} ({error}). "
                "Start it, or check --broker and the TLS and SASL settings."
            ) from None
        with self.explained(), closing(client):
            yield client
