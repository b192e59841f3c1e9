"""The Faust app: its agent, and what happens at a rebalance."""

import asyncio
import logging
from typing import Any

import faust
from aiokafka import errors

from pvwatch.agents import topics
from pvwatch.agents.broker import Broker
from pvwatch.agents.context import Context
from pvwatch.agents.faust_internals import App, Consumer, Fetch
from pvwatch.agents.membership import Evicted, Membership
from pvwatch.agents.partition import Partition
from pvwatch.agents.processor import Processor
from pvwatch_models.errors import InputError, PvwatchError

log = logging.getLogger(__name__)

#: How long a worker may take to store its work when it gives up its partitions.
RELEASE_S = 10
WATCH_S = 0.5


class Agents:
    """Runs a Processor from the end of each rebalance to the start of the next."""

    def __init__(self, context: Context, session_s: float) -> None:
        self._context, self._session_s = context, session_s
        self._processor: Processor | None = None
        self._task: asyncio.Task[None] | None = None
        self._kept: dict[int, Partition] = {}
        #: Completes when the worker cannot go on. It then exits without storing anything more.
        self.failure: asyncio.Future[BaseException] = asyncio.Future()
        self.app = app = _new_app(context.broker, context.partitions, session_s)
        # Raw bytes, since Faust would skip what it cannot decode.
        telemetry = app.topic(
            context.broker.topic(topics.TELEMETRY),
            key_serializer="raw",
            value_serializer="raw",
            allow_empty=True,
            acks=False,
        )

        @app.agent(telemetry, name=topics.TELEMETRY)
        async def agent(stream: Any) -> None:
            async for _ in stream:
                fetch, processor = stream.current_event.message, self._processor
                assert isinstance(fetch, Fetch)
                # What was fetched before a rebalance is fetched again afterwards.
                if processor and fetch.subscription is processor.membership.subscription:
                    await processor.put(fetch.batch)

        app.on_rebalance_complete.connect(self._on_assigned)
        app.on_partitions_revoked.connect(self._on_revoked)

    async def release(self) -> None:
        """Store the work that is done, or give it up to be repeated."""
        processor, task, self._processor, self._task = self._processor, self._task, None, None
        if processor and task:
            processor.close()
            await asyncio.wait([task], timeout=RELEASE_S)
            task.cancel()
            # The Kafka client can swallow a cancellation. A task that lives on is fenced anyway.
            await asyncio.wait([task], timeout=1)

    async def watch(self) -> None:
        """Fail, and return, if the broker will not have this worker in its group."""
        assert isinstance(self.app.consumer, Consumer)
        try:
            while True:
                await asyncio.sleep(WATCH_S)
                await self.app.consumer.raise_group_errors()
        except errors.KafkaError as error:
            self._fail(error)

    def explained(self, error: BaseException | None) -> BaseException | None:
        """Return a refusal by the broker as the right or the setting that it is about."""
        if isinstance(error, errors.GroupAuthorizationFailedError):
            group = self._context.broker.group
            return PvwatchError(f"Kafka refuses this worker: it needs Read on the group {group}.")
        if isinstance(error, errors.InvalidSessionTimeoutError):
            return InputError(
                f"Kafka refuses --session-seconds {self._session_s:g}. It must lie between the "
                "broker's group.min.session.timeout.ms and group.max.session.timeout.ms, "
                "by default 6 and 1800 seconds."
            )
        return error

    async def _on_revoked(self, *_: object, **__: object) -> None:
        await self.release()

    async def _on_assigned(self, *_: object, **__: object) -> None:
        if self._task:
            self._task.cancel()
        await self.release()
        # Overtaken by another rebalance, which will call again.
        if self.app.consumer_generation_id != self.app.generation_recovered:
            return
        membership = Membership(self.app, self._context.broker, self._context.partitions)
        self._processor = Processor(self._context, membership)
        self._task = asyncio.create_task(self._process(self._processor))

    async def _process(self, processor: Processor) -> None:
        try:
            await processor.run(self._kept)
        except* Evicted:
            log.warning("The group moved on; the work since the last checkpoint will be repeated")
        except* Exception as failures:
            self._fail(failures.exceptions[0])
        finally:
            processor.close()
            self._context.health.blocked_since = None

    def _fail(self, error: BaseException) -> None:
        if not self.failure.done():
            self.failure.set_result(error)


def _new_app(broker: Broker, partitions: int, session_s: float) -> App:
    context = broker.ssl_context()
    login = broker.user and faust.SASLCredentials(
        username=broker.user,
        password=broker.password,
        mechanism=broker.mechanism,
        ssl_context=context,
    )
    return App(
        broker.group,
        broker=[f"kafka://{server}" for server in broker.servers],
        broker_client_id="pvwatch",
        broker_credentials=login or None,
        ssl_context=context,
        broker_session_timeout=session_s,
        broker_heartbeat_interval=min(1.0, session_s / 4),
        broker_request_timeout=max(90.0, session_s),
        # Waiting for InfluxDB is no reason to leave the group: the next worker would wait too.
        broker_max_poll_interval=7 * 86_400.0,
        broker_max_poll_records=500,
        consumer_auto_offset_reset="earliest",
        producer_linger=0.005,
        producer_max_batch_size=768 << 10,
        producer_max_request_size=topics.MAX_STATE_BYTES,
        stream_buffer_maxsize=1,
        stream_wait_empty=False,
        # Faust then assigns by its own rule, which leaves partitions where they are.
        table_standby_replicas=1,
        topic_allow_declare=False,
        topic_disable_leader=True,
        topic_partitions=partitions,
        web_enabled=False,
    )
