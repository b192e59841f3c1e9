"""A TCP relay on loopback, to cut a worker off as a network does: bytes wait, and arrive late."""

import contextlib
import socket
import threading

from deploy.services.services import HOST, free_port


class Relay:
    def __init__(self, target_port, port=0):
        self._target_port, self._trigger = target_port, None
        self._open = threading.Event()
        self._open.set()
        self._server = socket.create_server((HOST, port))
        self.port = self._server.getsockname()[1]
        #: Other relays of the same link, which are cut with this one.
        self.others = []
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def is_cut(self):
        return not self._open.is_set()

    def cut(self):
        for relay in (self, *self.others):
            relay._trigger = None
            relay._open.clear()

    def cut_at(self, text):
        """Cut when the client next sends these bytes, which are then held."""
        self._trigger = text

    def restore(self):
        for relay in (self, *self.others):
            relay._trigger = None
            relay._open.set()

    def close(self):
        self.restore()
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._server.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with client, contextlib.suppress(OSError), socket.socket() as server:
            server.connect((HOST, self._target_port))
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=self._pump, args=(server, client), daemon=True)
            answers.start()
            self._pump(client, server, watched=True)
            answers.join()

    def _pump(self, source, sink, watched=False):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if watched and (trigger := self._trigger) and trigger in data:
                    self.cut()
                self._open.wait()
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)


def relayed_kafka():
    """Return the options of a Kafka with a second listener, and the relay that leads to it."""
    port, controller, behind = free_port(), free_port(), free_port()
    relay, client = Relay(behind), f"CLIENT://{HOST}:{port}"
    settings = {
        "listeners": f"{client},RELAYED://{HOST}:{behind},CONTROLLER://{HOST}:{controller}",
        "advertised.listeners": f"{client},RELAYED://{HOST}:{relay.port}",
        "listener.security.protocol.map": "CLIENT:PLAINTEXT,RELAYED:PLAINTEXT,CONTROLLER:PLAINTEXT",
    }
    return {"port": port, "controller_port": controller, "settings": settings}, relay
