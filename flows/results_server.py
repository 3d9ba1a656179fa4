"""A results folder over HTTP, read-only and laid out as on disk, so that `open_results` reads its URL."""

import asyncio
import base64
import json
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import uvicorn
from jinja2 import Environment
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send

from mortality.errors import InputError
from mortality.export import export
from mortality.export.tables import TABLES
from mortality.store.folder import CHECKSUMS, MANIFEST, REPORT, RUN_ID, STORE, ResultsFolder, file_checksums
from mortality.store.history import read_history

# These answers change when another run is published.
_NOT_CACHED = {"Cache-Control": "no-store"}
_CHOICES = ("models", "countries", "sexes")
_SHUTDOWN_SECONDS = 2


def results_app(folder: ResultsFolder, password: str | None) -> Starlette:
    """`password` is "user:password", as Prefect has it. With None, anyone who can connect may read."""
    pages = _Pages(folder)
    routes = [
        Route("/", pages.index),
        Route("/latest", pages.pointer),
        Route(f"/{REPORT}", pages.latest_report),
        Route("/tables/{table}.csv", pages.table),
        Route("/runs/{run}/tables/{table}.csv", pages.table),
        Route("/runs/{run}/{name:path}", pages.file),
    ]
    app = Starlette(
        routes=routes,
        middleware=[] if password is None else [Middleware(_BasicAuthentication, password)],
        exception_handlers={InputError: pages.refusal},
    )
    app.router.redirect_slashes = False
    return app


@contextmanager
def serving_results(folder: ResultsFolder, host: str, port: int, password: str | None) -> Iterator[str]:
    """Serve in a thread, and yield the URL. A port that is 0 or taken gives a free one."""
    config = uvicorn.Config(
        results_app(folder, password),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    server = uvicorn.Server(config)
    # The socket listens already, so a request waits until the thread is ready.
    with _listener(host, port) as listener:
        address = f"[{host}]" if listener.family == socket.AF_INET6 else host
        url = f"http://{address}:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), name="results", daemon=True)
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        if port:
            return _listener(host, 0)
        raise InputError(f"Cannot serve the results on {host}: {error.strerror or error}.") from error
    # Without this, each small file waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Pages:
    def __init__(self, folder: ResultsFolder) -> None:
        self._folder = folder
        self._files = StaticFiles(directory=folder.runs, check_dir=False)
        page = Path(__file__).with_name("results_index.html").read_text(encoding="utf-8")
        self._index = Environment(autoescape=True).from_string(page)
        # One table is made at a time, which bounds the memory in use.
        self._exporting = asyncio.Lock()

    def index(self, request: Request) -> Response:
        runs = read_history(self._folder)[::-1]
        return HTMLResponse(self._index.render(runs=runs, tables=TABLES), headers=_NOT_CACHED)

    def pointer(self, request: Request) -> Response:
        return PlainTextResponse(f"{self._run(request).name}\n", headers=_NOT_CACHED)

    def latest_report(self, request: Request) -> Response:
        return RedirectResponse(f"runs/{self._run(request).name}/{REPORT}", headers=_NOT_CACHED)

    async def file(self, request: Request) -> Response:
        run, name = self._run(request), request.path_params["name"]
        if not name:
            return RedirectResponse(REPORT)
        is_offered = name in (REPORT, MANIFEST, CHECKSUMS) or name.startswith(f"{STORE}/")
        if not is_offered or not _is_plain(run / name):
            raise HTTPException(404)
        if name == CHECKSUMS:
            return Response(await run_in_threadpool(_checksums, run), media_type="application/json")
        return await self._files.get_response(f"{run.name}/{name}", request.scope)

    async def table(self, request: Request) -> Response:
        run, table = self._run(request), request.path_params["table"]
        if table not in TABLES:
            raise HTTPException(404, f"There is no such table. The tables are {', '.join(TABLES)}.")
        if not request.query_params.keys() <= set(_CHOICES):
            raise HTTPException(400, f"The rows of a table are chosen by {', '.join(_CHOICES)}.")
        chosen = {name: request.query_params.getlist(name) for name in request.query_params}
        scratch = TemporaryDirectory(prefix="mortality-table-")
        path = Path(scratch.name, f"{table}-{run.name}.csv")
        try:
            async with self._exporting:
                await run_in_threadpool(lambda: export(run, path, table=table, **chosen))
        except BaseException:
            scratch.cleanup()
            raise
        return _TemporaryTable(path, scratch)

    def refusal(self, request: Request, error: Exception) -> Response:
        return PlainTextResponse(str(error), 400)

    def _run(self, request: Request) -> Path:
        """The run that the request names, or else the latest."""
        if "run" in request.path_params:
            name = request.path_params["run"]
        elif latest := self._folder.latest():
            name = latest.name
        else:
            raise HTTPException(404, "No run is published yet.")
        run = self._folder.runs.resolve() / name
        if not (RUN_ID.fullmatch(name) and _is_plain(run) and run.is_dir()):
            raise HTTPException(404, "There is no such run. It may have been pruned.")
        return run


def _is_plain(path: Path) -> bool:
    """Whether an absolute path goes through no link and no "..", even one that stays among the runs."""
    try:
        return path.resolve() == path
    except (OSError, RuntimeError, ValueError):  # too long, a circle of links, or a null byte
        return False


@lru_cache(maxsize=4)
def _checksums(run: Path) -> str:
    """For a run of an earlier release, which has no list. Readers check it against the manifest's hash."""
    return json.dumps(file_checksums(run / STORE))


class _TemporaryTable(FileResponse):
    """A CSV whose folder is removed afterward, even if the client leaves early."""

    def __init__(self, path: Path, scratch: TemporaryDirectory[str]) -> None:
        super().__init__(path, headers=_NOT_CACHED, media_type="text/csv", filename=path.name)
        self._scratch = scratch

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._scratch:
            await super().__call__(scope, receive, send)


class _BasicAuthentication:
    def __init__(self, app: ASGIApp, password: str) -> None:
        self._app = app
        self._token = base64.b64encode(password.encode())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["type"] == "http":
            scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
            if scheme.lower() != "basic" or not secrets.compare_digest(token.encode(), self._token):
                challenge = {"WWW-Authenticate": 'Basic realm="mortality", charset="UTF-8"'}
                answer = PlainTextResponse("These results need the service's password.", 401, challenge)
        await answer(scope, receive, send)
