import json
import uuid
from contextlib import closing

from pvwatch.agents import topics
from pvwatch.agents.broker import Broker
from pvwatch.agents.queries import read_raw
from tests.support import pvwatch
from tests.weather.stand_in import StandIn
from tests.weather.test_command import FLEET


def test_weather_reaches_kafka_once_though_the_command_is_repeated(kafka, tmp_path):
    broker = Broker(f"127.0.0.1:{kafka.port}", prefix=f"test{uuid.uuid4().hex[:10]}")
    (tmp_path / "fleet.toml").write_text(FLEET)
    options = ["--fleet", tmp_path / "fleet.toml", "--state", tmp_path, "--partitions", 1]
    options += ["--broker", broker.address, "--topic-prefix", broker.prefix]
    with closing(StandIn()) as server:
        for end in ("2024-03-02", "2024-03-03"):
            dates = "--start", "2024-03-01", "--end", end
            done = pvwatch("weather", *options, *dates, "--weather-url", server.url)
            assert done.returncode == 0, done.stderr
    sent = [json.loads(raw) for raw in read_raw(broker, topics.TELEMETRY)]
    for owner, name in (("site", "farm"), ("plant", "roof")):
        times = [message["time"] for message in sent if message.get(owner) == name]
        assert times == sorted(set(times))
        assert len(times) == 72
    assert json.loads((tmp_path / "weather.json").read_text())["version"] == 1
