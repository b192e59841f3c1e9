"""The Faust app: its agents, its table, and what happens at a rebalance."""

import asyncio
import logging
from typing import Any

import faust

from pvwatch.agents import topics
from pvwatch.agents.broker import Broker
from pvwatch.agents.context import Context
from pvwatch.agents.membership import App, Evicted, Membership
from pvwatch.agents.processor import Processor
from pvwatch.agents.wire import Incoming

log = logging.getLogger(__name__)

#: How long a worker may take to finish its batch when it gives up its partitions.
RELEASE_S = 10


class Agents:
    """Runs a Processor from the end of each rebalance to the start of the next."""

    def __init__(self, context: Context, session_s: float) -> None:
        self._context = context
        self._processor: Processor | None = None
        self._task: asyncio.Task[None] | None = None
        #: Completes when the worker cannot go on. It then exits without acknowledging anything.
        self.failure: asyncio.Future[BaseException] = asyncio.Future()
        self.app = app = _new_app(context.broker, context.partitions, session_s)
        self._table = app.Table(
            topics.STATE,
            key_type=bytes,
            value_type=bytes,
            changelog_topic=self._topic(topics.STATE),
            on_changelog_event=self._on_recovering,
            recovery_buffer_size=50,
        )
        for name in (topics.TELEMETRY, topics.SITE_DAYS):
            self._add_agent(name)
        app.on_rebalance_complete.connect(self._on_recovered)
        app.on_partitions_revoked.connect(self._on_revoked)

    async def release(self) -> None:
        """Finish the batch in hand and store it, or give it up to be repeated."""
        processor, task, self._processor, self._task = self._processor, self._task, None, None
        if processor and task:
            processor.inbox.close()
            await asyncio.wait([task], timeout=RELEASE_S)
            task.cancel()
            await asyncio.wait([task])

    def _topic(self, name: str) -> Any:
        # Raw bytes, since Faust would skip what it cannot decode.
        return self.app.topic(
            self._context.broker.topic(name),
            key_serializer="raw",
            value_serializer="raw",
            allow_empty=True,
            acks=False,
        )

    def _add_agent(self, name: str) -> None:
        async def agent(stream: Any) -> None:
            async for _ in stream:
                processor, event = self._processor, stream.current_event
                # What Faust delivers during a rebalance, it delivers again afterwards.
                if processor and event and event.message.generation_id == processor.generation:
                    m = event.message
                    incoming = Incoming(
                        name, m.partition, m.offset, m.value or b"", m.headers or ()
                    )
                    await processor.inbox.put(incoming)

        self.app.agent(self._topic(name), name=name)(agent)

    async def _on_recovering(self, _event: object) -> None:
        self._context.health.progressed()

    async def _on_revoked(self, *_: object, **__: object) -> None:
        await self.release()

    async def _on_recovered(self, *_: object, **__: object) -> None:
        self.app.hold_flow()
        if self._task:
            self._task.cancel()
        await self.release()
        membership = Membership(self.app, self._context.broker)
        try:
            # Emptying the table spares a second copy of all state.
            self._context.checkpoints.recover(self._table.data, membership.partitions)
        except Exception as error:
            self._fail(error)
            return
        states = len(self._context.checkpoints.latest)
        fields = {"partitions": sorted(membership.partitions), "recovered_states": states}
        log.info("Working", extra={"fields": fields})
        self._processor = Processor(self._context, membership)
        self._task = asyncio.create_task(self._process(self._processor))

    async def _process(self, processor: Processor) -> None:
        try:
            await processor.run()
        except Evicted:
            log.warning("The group moved on; the work since the last checkpoint will be repeated")
        except Exception as error:
            self._fail(error)
        finally:
            processor.inbox.close()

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
        broker_max_poll_records=1000,
        consumer_auto_offset_reset="earliest",
        producer_linger=0.005,
        producer_max_batch_size=256 << 10,
        producer_max_request_size=topics.MAX_STATE_BYTES,
        store="memory://",
        stream_buffer_maxsize=256,
        stream_wait_empty=False,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        topic_partitions=partitions,
        web_enabled=False,
    )
