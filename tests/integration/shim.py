"""InfluxDB 2's write and bucket endpoints, in front of a real InfluxDB 1.

Like version 3, it has no DELETE.
"""

import contextlib
import json
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

TOKEN, ORG = "s3cret-t0ken", "solar"
WRITE_ONLY_TOKEN = "wr1te-0nly"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._answer(200, json.dumps({"orgs": [{"id": "0a", "name": ORG}]}).encode())

    def do_POST(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"]))
        query = dict(parse_qsl(url.query))
        token = self.headers["Authorization"].removeprefix("Token ")
        if token not in (TOKEN, WRITE_ONLY_TOKEN):
            self._fail(401, "unauthorized access")
        elif url.path == "/query" and (token == WRITE_ONLY_TOKEN or b"q=DELETE" in body):
            error = "database not found" if token == WRITE_ONLY_TOKEN else "not implemented: DELETE"
            self._answer(200, json.dumps({"results": [{"error": error}]}).encode())
        elif url.path == "/query":
            self._answer(*self._forward("/query", query, body))
        elif url.path == "/api/v2/buckets":
            database = self._database(json.loads(body)["name"])
            self._forward("/query", {"q": f"CREATE DATABASE {database}"}, b"")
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
        query = {"db": self._database(bucket), "precision": precision}
        status, answer = self._forward("/write", query, body)
        if status == 404:
            return self._fail(404, f'bucket "{bucket}" not found')
        return self._answer(422 if b"partial write" in answer else status, answer)

    def _database(self, bucket):
        """Return the database that shows a bucket. An upgraded server maps only NAME/autogen."""
        name, _, policy = bucket.partition("/")
        return name if policy == self.server.mapped_policy else f"{name}_unmapped"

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
def influxdb2(target, mapped_policy=""):
    """Yield the shim's URL."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.target, server.mapped_policy = target, mapped_policy
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
