"""Messages from an MQTT broker, in a session that outlives this process."""

import logging
import ssl
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from pvwatch.sources.message import Message, Packet, Receiver
from pvwatch_models.errors import InputError, PvwatchError

log = logging.getLogger(__name__)

#: How many messages may await their acknowledgement. With MQTT 3 the broker decides.
IN_FLIGHT = 1000
#: The broker keeps the session and its messages for this long without us.
SESSION_S = 30 * 86_400
CONNECT_TIMEOUT_S = 30
LONGEST_PAUSE_S = 5
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_OLD_BROKER = "Unsupported protocol version"


@dataclass(frozen=True)
class MqttSettings:
    """Where the broker is, and how to log in."""

    #: mqtt://HOST[:PORT], or mqtts:// for TLS. It may name a user.
    url: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    #: A client certificate and its key, in one PEM file.
    cert_file: Path | None = None
    client_id: str | None = None

    def __post_init__(self) -> None:
        if ":" in self.url.rpartition("@")[0].split("://", 1)[-1]:
            raise InputError("--mqtt must hold no password. Set PVWATCH_MQTT_PASSWORD.")
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in _PORTS and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or parts.path.strip("/"):
            raise InputError(f"--mqtt {self.url!r} is not like mqtt://127.0.0.1:1883 or mqtts://….")
        if (self.ca_file or self.cert_file) and parts.scheme != "mqtts":
            raise InputError("--mqtt-ca and --mqtt-cert are for TLS. Begin --mqtt with mqtts://.")

    def ssl_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file)
        except OSError as error:
            raise InputError(f"--mqtt-ca and --mqtt-cert must be PEM files: {error}") from None
        return context


class MqttSource:
    """Hands each message to `receive`, and acknowledges it only once that has made it safe."""

    def __init__(
        self, settings: MqttSettings, client_id: str, filters: Sequence[str], receive: Receiver
    ) -> None:
        self._settings, self._client_id = settings, settings.client_id or client_id
        self._filters, self._receive = filters, receive
        self._client: Client | None = None
        self._answered = threading.Event()
        self._refusal: str | None = None
        self._connections = 0

    def start(self) -> None:
        """Return once subscribed, or raise PvwatchError. A later break is mended by itself."""
        self._connect(MQTTProtocolVersion.MQTTv5)
        if self._refusal == _OLD_BROKER:
            self._connect(MQTTProtocolVersion.MQTTv311)
        if self._refusal:
            raise PvwatchError(
                f"The MQTT broker at {self._settings.url} refused: {self._refusal}."
                " Check --mqtt, --mqtt-user and PVWATCH_MQTT_PASSWORD."
            )

    def subscribe(self, filters: Sequence[str]) -> None:
        self._filters = filters
        if self._client:
            self._client.subscribe([(each, 1) for each in filters])

    def stop(self) -> None:
        client, self._client = self._client, None
        if client:
            client.disconnect()
            client.loop_stop()

    def _connect(self, protocol: MQTTProtocolVersion) -> None:
        settings, url = self._settings, urlsplit(self._settings.url)
        session: dict[str, Any] = {}
        if protocol is MQTTProtocolVersion.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval, properties.ReceiveMaximum = SESSION_S, IN_FLIGHT
            session = {"clean_start": False, "properties": properties}
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if session else False,
            protocol=protocol,
            manual_ack=True,
        )
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.reconnect_delay_set(1, LONGEST_PAUSE_S)
        if user := settings.user or unquote(url.username or ""):
            client.username_pw_set(user, settings.password)
        if url.scheme == "mqtts":
            client.tls_set_context(settings.ssl_context())
        try:
            client.connect(url.hostname or "", url.port or _PORTS[url.scheme], **session)
        except (OSError, UnicodeError) as error:
            raise PvwatchError(
                f"Cannot reach the MQTT broker at {settings.url} ({error})."
                " Start it, or check --mqtt and --mqtt-ca."
            ) from None
        self._client, self._refusal = client, None
        self._answered.clear()
        client.loop_start()
        if not self._answered.wait(CONNECT_TIMEOUT_S):
            self._refusal = "it gave no answer"
        if self._refusal:
            self.stop()

    def _on_connect(
        self, _client: Client, _data: object, _flags: ConnectFlags, reason: ReasonCode, _: object
    ) -> None:
        if reason.is_failure:
            self._refused(str(reason))
            return
        if self._answered.is_set():
            log.info("Connected to the MQTT broker again")
        self.subscribe(self._filters)

    def _on_subscribe(
        self, _client: Client, _data: object, _id: int, reasons: list[ReasonCode], _: object
    ) -> None:
        for topic, reason in zip(self._filters, reasons, strict=False):
            if reason.is_failure:
                self._refused(f"{reason} for the topic {topic}")
        self._answered.set()

    def _on_disconnect(self, *_: object) -> None:
        self._connections += 1
        if self._client and not self._refusal:
            self._refused("it closed the connection")

    def _refused(self, why: str) -> None:
        if self._answered.is_set():
            log.warning("The MQTT broker is not serving us: %s. Trying again.", why)
        else:
            self._refusal = why
            self._answered.set()

    def _on_message(self, client: Client, _data: object, sent: MQTTMessage) -> None:
        connection = self._connections

        def acknowledge(_outcome: object = None) -> None:
            # On a later connection the same number may stand for another message.
            if connection == self._connections:
                client.ack(sent.mid, sent.qos)

        # The broker marks only an old message as retained: one that it had before we subscribed.
        payload = b"" if sent.retain else bytes(sent.payload)
        packet = Packet(sent.mid, bool(sent.dup)) if sent.qos else None
        self._receive(Message(sent.topic, payload, "mqtt", packet), acknowledge)
