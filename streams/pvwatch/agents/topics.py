"""Our topics: creating and checking them, and which partition holds a plant."""

from dataclasses import dataclass
from functools import lru_cache

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import TopicAlreadyExistsError
from kafka.partitioner import murmur2

from pvwatch.agents.broker import Broker
from pvwatch_models.errors import InputError, PvwatchError

TELEMETRY, SITE_DAYS, STATE = "telemetry", "site-days", "state"
DAILY, ALARMS, ADVICE, REJECTED, PLANTS = "daily", "alarms", "advice", "rejected", "plants"
#: A worker holds the same partitions of these three.
PARTITIONED_ALIKE = (TELEMETRY, SITE_DAYS, STATE)

DEFAULT_PARTITIONS = 8
#: Kafka's default of 1 MB is too tight for a large site's state.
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


def ensure_topics(broker: Broker, layout: Layout) -> int:
    """Create the missing topics, refuse unfit ones, and return their number of partitions."""
    alike = [broker.topic(name) for name in PARTITIONED_ALIKE]
    configs = {broker.topic(name): config for name, config in _configs(layout).items()}
    with broker.admin() as admin:
        present = set(admin.list_topics())
        counts = partition_counts(admin, [topic for topic in alike if topic in present])
        # Stored state has the last word, since it cannot move to other partitions.
        existing = counts.get(broker.topic(STATE)) or counts.get(broker.topic(TELEMETRY))
        partitions = layout.partitions or existing or DEFAULT_PARTITIONS
        _check_counts(counts, partitions)
        if missing := configs.keys() - present:
            shape = {"num_partitions": partitions, "replication_factor": layout.replication}
            wanted = {topic: shape | {"configs": configs[topic]} for topic in missing}
            for answer in admin.create_topics(wanted, raise_errors=False)["topics"]:
                if answer["error_code"] not in (0, TopicAlreadyExistsError.errno):
                    raise PvwatchError(f"Cannot create {answer['name']}: {answer['error_message']}")
            admin.wait_for_topics(list(missing), timeout_ms=60_000)
            _check_counts(partition_counts(admin, alike), partitions)
        _check_compacted(admin, broker.topic(STATE))
    return partitions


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
        **dict.fromkeys((TELEMETRY, SITE_DAYS, DAILY, ADVICE, REJECTED), expiring),
        **dict.fromkeys((ALARMS, PLANTS), compacted | {"segment.ms": str(_DAY_MS)}),
        STATE: compacted | {"max.message.bytes": str(MAX_STATE_BYTES)},
    }


def _check_counts(counts: dict[str, int], partitions: int) -> None:
    for topic, count in counts.items():
        if count != partitions:
            raise InputError(
                f"Topic {topic} has {count} partitions, not {partitions}. A plant's state cannot "
                "change partitions, so the telemetry, site-days and state topics need the same "
                "number. Leave out --partitions, recreate that topic, or use a new --topic-prefix."
            )


def _check_compacted(admin: KafkaAdminClient, topic: str) -> None:
    resource = ConfigResource(ConfigResourceType.TOPIC, topic, {"cleanup.policy": None})
    described = admin.describe_configs([resource], config_filter="all")
    policy = described["topic"][topic]["cleanup.policy"]["value"]
    if policy != "compact":
        raise InputError(
            f"Topic {topic} has cleanup.policy={policy}, so Kafka would delete plants' state. "
            "Set cleanup.policy=compact on it."
        )
