"""A message as a live source hands it over, and what the source is told of it."""

from collections.abc import Callable
from typing import Literal, NamedTuple


class Packet(NamedTuple):
    """An MQTT broker's number for a delivery, and whether it may have sent it before."""

    id: int
    repeated: bool


class Message(NamedTuple):
    #: An MQTT topic, or a POST's path without its first slash.
    topic: str
    payload: bytes
    protocol: Literal["mqtt", "http"]
    packet: Packet | None = None


class Receipt(NamedTuple):
    """Says that a message is safe on disk."""

    #: How many of the things in it were of use.
    usable: int
    #: Why others, or single fields, were set aside.
    reasons: list[str]


#: Takes a message, and calls back once it is safe. It blocks while too many are waiting.
Receiver = Callable[[Message, Callable[[Receipt], None]], None]
