"""The routes, and the guard in front of them all."""

import json
import secrets
import socket
from collections.abc import Callable
from importlib.resources import files

import jinja2
import uvicorn
from starlette.applications import Starlette
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import HTTPConnection, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from ...errors import UkiyoError
from ...store.directory import Store
from ...store.jobs import NextDriver
from ...text import PROVISIONAL
from ..figures import OF_THE_FIT, TITLES
from ..status import status
from .comparison import Comparison, Watch
from .detail import detail
from .feed import Feed
from .pictures import Pictures

_SCRIPTS = ("elements.js", "grid.js", "timeline.js", "panel.js", "runs.js", "fit.js", "page.js")
_HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("Referrer-Policy", "no-referrer"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
]


def serve(app: ASGIApp, listener: socket.socket) -> None:
    """Requests are not logged, as each holds the token."""
    config = uvicorn.Config(
        app, log_level="error", headers=_HEADERS, server_header=False, proxy_headers=False, lifespan="off", ws="none"
    )
    uvicorn.Server(config).run([listener])


def application(
    store: Store, token: str, next_driver: Callable[[Store], NextDriver], watch: Callable[[Store], Watch]
) -> ASGIApp:
    feed, pictures, comparison = Feed(store, next_driver), Pictures(store), Comparison(store, watch)

    def refresh(request: Request) -> Response:
        return _json(feed.refresh(_number(request, "have") or 0, request.query_params.get("edition", "")))

    def run(request: Request) -> Response:
        found = detail(store, **request.path_params, number=_number(request, "attempt"))
        return _json(found) if found else PlainTextResponse("There is no such run.", 404)

    def figure(request: Request) -> Response:
        if (name := request.path_params["name"]) not in TITLES:
            return PlainTextResponse("There is no such figure.", 404)
        return _image(pictures.png(name, _is_dark(request)))

    def output(request: Request) -> Response:
        if not (found := detail(store, **request.path_params, number=_number(request, "attempt"))):
            return PlainTextResponse("There is no such run.", 404)
        shown = next(each for each in found["attempts"] if each["attempt"] == found["shown"])
        return _image(comparison.png(shown, _is_dark(request)) if shown["iteration"] else b"")

    template = jinja2.Template(_source("index.html"), autoescape=True)
    page = template.render(token=token, scripts=_SCRIPTS, titles=TITLES, leading=OF_THE_FIT, provisional=PROVISIONAL)
    routes = [
        _fixed("/", page, "text/html"),
        _fixed("/style.css", _source("style.css"), "text/css"),
        *(_fixed(f"/{name}", _source(name), "text/javascript") for name in _SCRIPTS),
        Route("/api/status", lambda _: _json(status(store, feed.awaited()))),
        Route("/api/refresh", refresh),
        Route("/api/runs/{iteration:int}/{member:int}", run),
        Route("/api/runs", lambda _: _json(comparison.table())),
        Route("/api/fit", lambda _: _json(pictures.tables())),
        Route("/figures/{name}.png", figure),
        Route("/figures/runs/{iteration:int}/{member:int}.png", output),
    ]
    app = Starlette(routes=routes, exception_handlers={UkiyoError: _unreadable, OSError: _unreadable})
    # Any port: a tunnel's near end may have another.
    return TrustedHostMiddleware(_guarded(app, token), ["127.0.0.1", "localhost"], www_redirect=False)


def _guarded(app: ASGIApp, token: str) -> ASGIApp:
    """The token is in every URL. A cookie would also go to other users' servers on this host."""

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        given = HTTPConnection(scope).query_params.get("token", "")
        refusal = PlainTextResponse("Open the whole URL that `ukiyo dashboard` printed, with its token.", 403)
        await (app if secrets.compare_digest(given.encode(), token.encode()) else refusal)(scope, receive, send)

    return guard


def _unreadable(_: Request, error: Exception) -> Response:
    return PlainTextResponse(f"The campaign cannot be read: {error}", 503)


def _source(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _fixed(path: str, content: str, media_type: str) -> Route:
    return Route(path, lambda _: Response(content, media_type=media_type))


def _json(content: object) -> Response:
    return Response(json.dumps(content), media_type="application/json")


def _image(png: bytes) -> Response:
    return Response(png, 200 if png else 204, media_type="image/png")


def _is_dark(request: Request) -> bool:
    return request.query_params.get("theme") == "dark"


def _number(request: Request, name: str) -> int | None:
    text = request.query_params.get(name, "")
    return int(text) if text.isdecimal() and len(text) < 10 else None
