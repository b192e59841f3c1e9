"""The peer of benchmarks.scale: an agent that only decodes. Arguments: BROKER TOPIC COUNT.

Prints its messages for each second of processor time.
"""

import asyncio
import os
import sys
import time

import faust


async def main(broker, topic, count):
    app = faust.App(
        "bare", broker=f"kafka://{broker}", web_enabled=False, topic_disable_leader=True
    )

    @app.agent(app.topic(topic))
    async def decode(stream):
        seen = 0
        async for _ in stream:
            if not seen:
                started = time.process_time()
            seen += 1
            if seen == int(count):
                print(seen / (time.process_time() - started), flush=True)
                os._exit(0)

    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
