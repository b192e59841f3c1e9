"""Turns away a foreign name or a missing password, and limits what a browser may do."""

from collections.abc import Collection
from dataclasses import dataclass

from starlette.datastructures import URL, MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pvwatch.web.login import Login
from pvwatch.web.visit import begin_visit

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
        " connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@dataclass
class Guard:
    """Plain ASGI, since `@app.middleware` raises when a visitor leaves before a file is sent."""

    app: ASGIApp
    hosts: Collection[str] | None
    login: Login | None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = self.app
        begin_visit()
        if scope["type"] == "http" and self._foreign(URL(scope=scope)):
            answer = PlainTextResponse("Open this page as localhost, or serve it with --host.", 400)
        elif scope["type"] == "http" and self.login:
            answer = self.login.refusal(Request(scope)) or self.app
        await answer(scope, receive, send_guarded)

    def _foreign(self, url: URL) -> bool:
        # Any web site can point its own name at 127.0.0.1, and so read a page on loopback.
        return self.hosts is not None and url.hostname not in self.hosts
