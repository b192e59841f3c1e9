"""The page's password, and the sessions of those who have given it."""

import base64
import hmac
import secrets
import time
from collections import deque
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from pvwatch.web.rendering import render
from pvwatch.web.visit import Session, current_visit

router = APIRouter()

SESSION_S = 30 * 86_400
MAX_SESSIONS = 1000
#: Wrong passwords in a minute, from one address and from all, after which none is tried.
TRIES_FROM_ONE, TRIES_FROM_ALL = 10, 100
MAX_FORM_BYTES = 4096


class Login:
    """Sessions are kept in memory, so a restart or a new password ends them all."""

    def __init__(self, password: str) -> None:
        self._password = password.encode(errors="replace")
        self._sessions: dict[str, Session] = {}
        self._failures: deque[tuple[float, str]] = deque()

    def refusal(self, request: Request) -> Response | None:
        """Return the answer for a request that may not pass, and else note its session."""
        session = self._sessions.get(request.cookies.get(_cookie(request), ""))
        if session and time.time() < session.expires:
            current_visit().session = session
            return None
        path = request.scope["path"]
        if path == "/login" or path.startswith("/static/"):
            return None
        offered = _basic_password(request)
        if offered is not None and self.is_blocked(request):
            return JSONResponse({"error": "Too many wrong passwords. Wait a minute."}, 429)
        if offered is not None and self.try_password(request, offered):
            return None
        if path.startswith("/api/"):
            challenge = {"WWW-Authenticate": 'Basic realm="pvwatch"'}
            return JSONResponse({"error": "Give the password, with any user name."}, 401, challenge)
        wanted = f"{path}?{request.url.query}".rstrip("?") if request.method == "GET" else "/"
        return render("login.html", 401, next=wanted, problem=None)

    def is_blocked(self, request: Request) -> bool:
        while self._failures and self._failures[0][0] < time.monotonic() - 60:
            self._failures.popleft()
        own = sum(address == _address(request) for _, address in self._failures)
        return own >= TRIES_FROM_ONE or len(self._failures) >= TRIES_FROM_ALL

    def try_password(self, request: Request, offered: bytes) -> bool:
        """Return whether it is the password, and count it against the sender if not."""
        if hmac.compare_digest(offered, self._password):
            return True
        self._failures.append((time.monotonic(), _address(request)))
        return False

    def open_session(self, request: Request, answer: Response) -> None:
        if len(self._sessions) >= MAX_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        key = secrets.token_urlsafe()
        self._sessions[key] = Session(secrets.token_urlsafe(), time.time() + SESSION_S)
        secure = request.url.scheme == "https"
        answer.set_cookie(_cookie(request), key, SESSION_S, secure=secure, httponly=True)

    def end_session(self, request: Request, answer: Response) -> None:
        self._sessions.pop(request.cookies.get(_cookie(request), ""), None)
        answer.delete_cookie(_cookie(request))


async def _form(request: Request) -> dict[str, str]:
    if request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
        raise HTTPException(403, "This form was sent by another site.")
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_FORM_BYTES:
            raise HTTPException(413, "This form is too large.")
    return dict(parse_qsl(body.decode(errors="replace")))


async def _operators_form(form: Annotated[dict[str, str], Depends(_form)]) -> dict[str, str]:
    session, token = current_visit().session, form.get("token", "").encode()
    if not (session and hmac.compare_digest(token, session.form_token.encode())):
        raise HTTPException(403, "This form is out of date. Load its page again.")
    return form


#: The fields of a form that someone who is logged in has sent from one of our own pages.
OperatorsForm = Annotated[dict[str, str], Depends(_operators_form)]


@router.get("/login")
async def login_page() -> Response:
    return render("login.html", next="/", problem=None)


@router.post("/login")
async def log_in(request: Request, form: Annotated[dict[str, str], Depends(_form)]) -> Response:
    login: Login = request.app.state.login
    wanted = form.get("next", "/")
    # A browser takes //host and /\host for another site.
    if wanted[:1] != "/" or wanted[1:2] in ("/", "\\") or not wanted.isprintable():
        wanted = "/"
    if login.is_blocked(request):
        return render("login.html", 429, next=wanted, problem="Too many tries. Wait a minute.")
    if not login.try_password(request, form.get("password", "").encode()):
        return render("login.html", 401, next=wanted, problem="That is not the password.")
    answer = RedirectResponse(wanted, 303)
    login.open_session(request, answer)
    return answer


@router.post("/logout")
async def log_out(request: Request, _: OperatorsForm) -> Response:
    answer = RedirectResponse("/login", 303)
    request.app.state.login.end_session(request, answer)
    return answer


def _cookie(request: Request) -> str:
    # Browsers share cookies between the ports of one host.
    return f"pvwatch-{request.scope['server'][1]}"


def _address(request: Request) -> str:
    return request.client.host if request.client else ""


def _basic_password(request: Request) -> bytes | None:
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    try:
        return base64.b64decode(credentials).partition(b":")[2] if scheme == "Basic" else None
    except ValueError:
        return None
