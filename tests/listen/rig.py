"""Real `listen` and `serve` processes, and loggers to feed them."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.integration.rig import wait_for


class Command:
    """A command that runs until it is stopped. It has started once it has printed a line."""

    def __init__(self, folder, *arguments, **variables):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PVWATCH_")}
        self._log = folder / f"{arguments[0]}-{uuid.uuid4().hex[:6]}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "pvwatch", *map(str, arguments)],
                env=environment | variables,
                cwd=folder,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.greeting = self.process.stdout.readline()
        assert self.greeting, self.log()
        self.url = next(iter(re.findall(r"http://[\d.:]+", self.greeting)), None)

    def log(self):
        return self._log.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.communicate(timeout=120)
        assert "Traceback" not in self.log()
        return self.process.returncode

    def kill(self):
        self.stop(signal.SIGKILL)


def send(port, messages, retain=False, prepare=None):
    """Publish (topic, payload) pairs at QoS 1, and return once the broker has them all."""
    client, confirmed = Client(CallbackAPIVersion.VERSION2), []
    client.on_publish = lambda *_: confirmed.append(None)
    client.max_inflight_messages_set(500)
    if prepare:
        prepare(client)
    client.connect("127.0.0.1", port)
    client.loop_start()
    count = 0
    for count, (topic, payload) in enumerate(messages, 1):
        client.publish(topic, payload, qos=1, retain=retain)
        if count % 5000 == 0:
            wait_for(lambda n=count: len(confirmed) >= n, "the MQTT broker", pause_s=0.005)
    wait_for(lambda: len(confirmed) >= count, "the MQTT broker", pause_s=0.005)
    client.disconnect()
    client.loop_stop()


@contextlib.contextmanager
def webhook(answer=lambda: 200):
    """Yield an Apprise address on loopback, and the list of the messages that it accepts."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if (status := answer()) == 200:
                received.append(message)
            with contextlib.suppress(OSError):
                self.send_response(status)
                self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield f"json://user:hunter2@127.0.0.1:{server.server_port}/hook", received
        finally:
            server.shutdown()
