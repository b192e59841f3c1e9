"""Messages that are POSTed. Each is answered only once it is safe."""

import asyncio
import base64
import hmac
import ipaddress
import re
import socket
import threading
import time
import zlib
from concurrent.futures import Future
from typing import Any

import uvicorn
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.types import Receive, Scope, Send

from pvwatch.sources.message import Message, Receipt, Receiver
from pvwatch_models.errors import InputError, PvwatchError

#: Of one request, also after unpacking: some 20,000 readings.
MAX_BODY_BYTES = 4 << 20
MAX_CONNECTIONS = 256
#: Bounds the memory that bodies take.
MAX_REQUESTS_AT_ONCE = 32
#: For a body to arrive, and again for it to be stored.
TIMEOUT_S = 30
_REASONS_SHOWN = 100
_INFLUX_PATHS = ("/write", "/api/v2/write", "/api/v3/write_lp")


class HttpSource:
    """Binds `address`, HOST:PORT, at once. Off loopback it refuses to work without a token."""

    def __init__(self, address: str, token: str | None, rate: int, receive: Receiver) -> None:
        self._token, self._receive = token, receive
        self._rate, self._allowance, self._counted = rate, float(rate), time.monotonic()
        self._turns = asyncio.Semaphore(MAX_REQUESTS_AT_ONCE)
        self._socket = _bind(address, has_token=bool(token))
        config = uvicorn.Config(
            self._serve,
            interface="asgi3",
            log_level="error",
            lifespan="off",
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=5,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],))

    @property
    def url(self) -> str:
        host, port = self._socket.getsockname()[:2]
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            answer = await self._answer(Request(scope, receive))
        except HTTPException as refusal:
            answer = JSONResponse({"error": refusal.detail}, refusal.status_code, refusal.headers)
        except TimeoutError:
            answer = JSONResponse({"error": "not stored in time; send it again"}, 503)
        except ClientDisconnect:
            return
        await answer(scope, receive, send)

    async def _answer(self, request: Request) -> Response:
        path = request.scope["path"]
        if request.method in ("GET", "HEAD") and path in ("/health", "/ping"):
            return Response(status_code=204 if path == "/ping" else 200)
        self._admit(request)
        stored: Future[Receipt] = Future()
        stored.set_running_or_notify_cancel()
        async with asyncio.timeout(2 * TIMEOUT_S), self._turns:
            message = Message(path.strip("/"), await _body(request), "http")
            await asyncio.to_thread(self._receive, message, stored.set_result)
            usable, reasons = await asyncio.wrap_future(stored)
        # InfluxDB's clients take only 204 for success, and drop a batch only for these words.
        for_influx = path in _INFLUX_PATHS
        if not reasons or (usable and for_influx):
            return Response(status_code=204)
        account = {"accepted": usable, "set_aside": reasons[:_REASONS_SHOWN]}
        if usable:
            return JSONResponse(account)
        error = f"partial write: {reasons[0]}" if for_influx else reasons[0]
        return JSONResponse(account | {"error": error}, 400)

    def _admit(self, request: Request) -> None:
        if request.method != "POST":
            raise HTTPException(405, "send readings by POST", {"Allow": "POST"})
        # Browsers add it and loggers do not. Any web site could else post to a port on loopback.
        if "origin" in request.headers:
            raise HTTPException(403, "a web page may not send readings")
        offered = _offered_token(request.headers.get("authorization", ""))
        if self._token and not hmac.compare_digest(offered, self._token.encode()):
            challenge = {"WWW-Authenticate": 'Basic realm="pvwatch"'}
            raise HTTPException(401, "send the token as Authorization: Bearer …", challenge)
        now = time.monotonic()
        self._allowance = min(self._rate, self._allowance + (now - self._counted) * self._rate)
        self._counted = now
        if self._allowance < 1:
            problem = f"over {self._rate} requests a second; send several readings in each"
            raise HTTPException(429, problem, {"Retry-After": "1"})
        self._allowance -= 1


def _offered_token(authorization: str) -> bytes:
    """Return a Bearer's or InfluxDB client's token, or the password of a basic login."""
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() != "basic":
        return credentials.strip().encode("latin-1")
    try:
        return base64.b64decode(credentials).partition(b":")[2]
    except ValueError:
        return b""


async def _body(request: Request) -> bytes:
    too_large = HTTPException(413, f"over {MAX_BODY_BYTES >> 20} MiB; send smaller batches")
    body = bytearray()
    async with asyncio.timeout(TIMEOUT_S):
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_BODY_BYTES:
                raise too_large
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding == "identity":
        return bytes(body)
    if encoding != "gzip":
        raise HTTPException(415, "send the body as it is, or packed by gzip")
    unpacker = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
    try:
        unpacked = unpacker.decompress(body, MAX_BODY_BYTES + 1)
    except zlib.error:
        raise HTTPException(400, "the body is not gzip") from None
    if len(unpacked) > MAX_BODY_BYTES:
        raise too_large
    if not unpacker.eof or unpacker.unused_data:
        raise HTTPException(400, "the body is not one whole gzip stream")
    return unpacked


def resolve(address: str, *, has_token: bool) -> tuple[socket.AddressFamily, tuple[Any, ...]]:
    """Return where HOST:PORT is, or raise InputError if we may not listen there."""
    parts = re.fullmatch(r"(?:\[?(.*?)\]?:)?(\d{1,5})", address)
    if not parts or int(parts[2]) > 65_535:
        raise InputError(f"--http {address!r} is not HOST:PORT, like 127.0.0.1:8186.")
    host, port = parts[1] or "127.0.0.1", int(parts[2])
    try:
        family, *_, place = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise InputError(f"{host} is not an address of this machine. Check --http.") from None
    if not (has_token or ipaddress.ip_address(place[0]).is_loopback):
        raise InputError(
            f"Anyone who can reach {host} could send readings. Set PVWATCH_HTTP_TOKEN,"
            " or listen on 127.0.0.1."
        )
    return family, place


def _bind(address: str, *, has_token: bool) -> socket.socket:
    family, place = resolve(address, has_token=has_token)
    try:
        listener = socket.create_server(place, family=family)
    except OSError as error:
        raise PvwatchError(f"Cannot listen on {address}: {error.strerror}. Check --http.") from None
    # Connections inherit it. Without it each answer with a body waits 40 ms for the client.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
