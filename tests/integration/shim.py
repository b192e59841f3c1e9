"""InfluxDB 2's write and bucket endpoints, in front of a real InfluxDB 1."""

import contextlib
import json
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

TOKEN, ORG = "s3cret-t0ken", "solar"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._answer(200, json.dumps({"orgs": [{"id": "0a", "name": ORG}]}).encode())

    def do_POST(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"]))
        query = dict(parse_qsl(url.query))
        if self.headers["Authorization"] != f"Token {TOKEN}":
            self._fail(401, "unauthorized access")
        elif url.path == "/query":
            self._answer(*self._forward("/query", query, body))
        elif url.path == "/api/v2/buckets":
            self._forward("/query", {"q": f"CREATE DATABASE {json.loads(body)['name']}"}, b"")
            self._answer(201, body)
        elif url.path != "/api/v2/write":
            self._fail(404, "path not found")
        elif query["org"] != ORG:
            self._fail(404, f'organization name "{query["org"]}" not found')
        else:
            self._write(query["bucket"], query["precision"], body)

    def _write(self, bucket, precision, body):
        if b"malformed" in body:
            return self._fail(400, "unable to parse")
        status, answer = self._forward("/write", {"db": bucket, "precision": precision}, body)
        if status == 404:
            return self._fail(404, f'bucket "{bucket}" not found')
        return self._answer(422 if b"partial write" in answer else status, answer)

    def _forward(self, path, query, body):
        try:
            with urllib.request.urlopen(
                f"{self.server.target}{path}?{urlencode(query)}", body
            ) as r:
                return r.status, r.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()

    def _fail(self, status, message):
        self._answer(status, json.dumps({"message": message}).encode())

    def _answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def influxdb2(target):
    """Yield the shim's URL."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.target = target
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
