"""A Faust app as its tutorial would write it: python default_faust.py BROKER PREFIX."""

import asyncio
import sys

import faust


async def main(broker, prefix):
    app = faust.App(
        f"{prefix}.workers",
        broker=f"kafka://{broker}",
        broker_commit_interval=0.2,
        topic_partitions=1,
        topic_disable_leader=True,
        web_enabled=False,
    )
    changelog = app.topic(f"{prefix}.state")
    table = app.Table("state", changelog_topic=changelog)

    @app.agent(app.topic(f"{prefix}.telemetry"))
    async def agent(stream):
        async for word in stream:
            if word == "raise":
                raise RuntimeError(word)
            if word == "assign":
                table["words"] = []
            table["words"].append(word)
            print(word, flush=True)

    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
