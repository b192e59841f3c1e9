"""Our topics: creating and checking them, and which partition holds a site."""

from collections.abc import Collection, Container, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import TopicAlreadyExistsError, TopicAuthorizationFailedError
from kafka.partitioner import murmur2

from pvwatch.agents.broker import Broker
from pvwatch_models.errors import InputError, PvwatchError

TELEMETRY, STATE, PLANTS, REJECTED = "telemetry", "state", "plants", "rejected"
DAILY, LOSSES, ALARMS, ADVICE = "daily", "losses", "alarms", "advice"
DEGRADATION, WASHES, GEOMETRY = "degradation", "washes", "geometry"
#: A worker holds the same partitions of these two.
PARTITIONED_ALIKE = (TELEMETRY, STATE)
#: A worker writes to every topic, and reads these.
READ_BY_WORKERS = (TELEMETRY, STATE, PLANTS, ALARMS)

DEFAULT_PARTITIONS = 8
#: Kafka's default of 1 MB is too tight for a checkpoint that owes a long history's rows.
MAX_STATE_BYTES = 8 << 20
_DAY_MS = 86_400_000


@dataclass(frozen=True)
class Layout:
    """How to create the topics that are missing."""

    #: None follows the topics that exist.
    partitions: int | None = None
    replication: int = 1
    retention_days: float = 30


@lru_cache(maxsize=1 << 18)
def partition_for(key: str, partitions: int) -> int:
    """Return the partition that Kafka's Java client would choose for a key."""
    return int(murmur2(key.encode()) & 0x7FFFFFFF) % partitions


def ensure_topics(broker: Broker, layout: Layout, needed: Collection[str] | None = None) -> int:
    """Create the missing topics, refuse unfit ones, and return their number of partitions.

    Topics that are not `needed` may stay missing, or hidden, for want of a right.
    """
    configs = {broker.topic(name): config for name, config in _configs(layout).items()}
    required = configs.keys() if needed is None else {broker.topic(name) for name in needed}
    with broker.admin() as admin:
        present = set(admin.list_topics())
        alike = [broker.topic(name) for name in PARTITIONED_ALIKE]
        counts = partition_counts(admin, [topic for topic in alike if topic in present])
        # Stored state has the last word, since it cannot move to other partitions.
        existing = counts.get(broker.topic(STATE)) or counts.get(broker.topic(TELEMETRY))
        partitions = layout.partitions or existing or DEFAULT_PARTITIONS
        _check_counts(counts, partitions)
        if missing := configs.keys() - present:
            shape = {"num_partitions": partitions, "replication_factor": layout.replication}
            wanted = {topic: shape | {"configs": configs[topic]} for topic in sorted(missing)}
            present |= _create(admin, wanted, required)
            _check_counts(partition_counts(admin, [t for t in alike if t in present]), partitions)
        if broker.topic(STATE) in required:
            _check_compacted(admin, broker.topic(STATE))
    return partitions


def check_rights(broker: Broker) -> None:
    """Name each right on a topic that a worker lacks. Else it would find out at midnight."""
    allowed = rights(broker, _configs(Layout()))
    lacking = [
        f"{right.title()} on {broker.topic(name)}"
        for name, granted in allowed.items()
        for right in ("WRITE", "READ")
        if right not in granted and (right == "WRITE" or name in READ_BY_WORKERS)
    ]
    if lacking:
        raise PvwatchError(f"Kafka refuses this worker: it needs {', '.join(lacking)}.")


def rights(broker: Broker, names: Iterable[str]) -> dict[str, Collection[str]]:
    """Return what this client may do with each topic. A broker that does not say allows all."""
    with broker.admin() as admin:
        present = set(admin.list_topics())
        topics = {broker.topic(name): name for name in names}
        visible = [topic for topic in topics if topic in present]
        said = {
            topic["name"]: topic.get("authorized_operations") or ("READ", "WRITE")
            for topic in (admin.describe_topics(visible) if visible else ())
        }
    return {name: said.get(topic, ()) for topic, name in topics.items()}


def _create(admin: KafkaAdminClient, wanted: dict[str, Any], required: Container[str]) -> set[str]:
    created = set()
    for answer in admin.create_topics(wanted, raise_errors=False)["topics"]:
        topic, code = answer["name"], answer["error_code"]
        if code in (0, TopicAlreadyExistsError.errno):
            created.add(topic)
        elif code != TopicAuthorizationFailedError.errno:
            raise PvwatchError(f"Cannot create {topic}: {answer['error_message']}")
        elif topic in required:
            raise PvwatchError(
                f"Kafka shows no topic {topic}, and refuses to create it. Grant Write on it if it "
                "exists, and else Create too."
            )
    if created:
        admin.wait_for_topics(list(created), timeout_ms=60_000)
    return created


def partition_counts(admin: KafkaAdminClient, topics: list[str]) -> dict[str, int]:
    described = admin.describe_topics(topics) if topics else []
    return {topic["name"]: len(topic["partitions"]) for topic in described}


def _configs(layout: Layout) -> dict[str, dict[str, str]]:
    # With three replicas, a confirmed write then outlives the loss of any one broker.
    durable = {"min.insync.replicas": str(max(1, layout.replication - 1))}
    # kafka-python could not read back most of the codecs that a broker may impose.
    durable["compression.type"] = "producer"
    expiring = durable | {
        "retention.ms": str(round(layout.retention_days * _DAY_MS)),
        # Else a history stamped with its own times would expire on arrival.
        "message.timestamp.type": "LogAppendTime",
    }
    # The open segment is never compacted, and a starting worker has to read all of it.
    compacted = durable | {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}
    return {
        **dict.fromkeys((TELEMETRY, DAILY, LOSSES, ADVICE, REJECTED), expiring),
        **dict.fromkeys(
            (ALARMS, PLANTS, DEGRADATION, WASHES, GEOMETRY),
            compacted | {"segment.ms": str(_DAY_MS)},
        ),
        STATE: compacted | {"max.message.bytes": str(MAX_STATE_BYTES)},
    }


def _check_counts(counts: dict[str, int], partitions: int) -> None:
    for topic, count in counts.items():
        if count != partitions:
            raise InputError(
                f"Topic {topic} has {count} partitions, not {partitions}. The telemetry and state "
                "topics need the same number, and it cannot change. "
                "Leave out --partitions, recreate that topic, or use a new --topic-prefix."
            )


def _check_compacted(admin: KafkaAdminClient, topic: str) -> None:
    resource = ConfigResource(ConfigResourceType.TOPIC, topic, {"cleanup.policy": None})
    described = admin.describe_configs([resource], config_filter="all")
    # Without the right DescribeConfigs, the answer is empty and the topic is taken on trust.
    policy = described["topic"].get(topic, {}).get("cleanup.policy", {}).get("value")
    if policy not in ("compact", None):
        raise InputError(
            f"Topic {topic} has cleanup.policy={policy}, so Kafka would delete plants' state. "
            "Set cleanup.policy=compact on it."
        )
