"""The page's server. It runs inside the fabric's sandbox, on a socket from outside."""

import asyncio
import os
import secrets
import socket
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from aiohttp import web
from jinja2 import Template

from manypath.errors import InputError, ManypathError
from manypath.fabric.by_hand.faults import Faults
from manypath.fabric.control.controller import start_loop
from manypath.fabric.control.runtime import LivePlainDriver
from manypath.fabric.testbed import Testbed
from manypath.fabric.web.desk import Desk
from manypath.fabric.web.door import Door
from manypath.fabric.web.narration import Narrating
from manypath.fabric.web.senders import Senders
from manypath.picture.assets import Assets
from manypath.schemes.registry import SchemeChoice

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_HERE = Path(__file__).parent
_OWN_HOSTS = ("127.0.0.1", "localhost", "::1")
_MOST_REQUEST_BYTES = 4096


def start_with_page(
    testbed: Testbed, faults: Faults, choice: SchemeChoice, seed: int, engine: str, door: Door
) -> LivePlainDriver:
    """Put the scheme in control, as `Testbed.start` does, and serve the page."""
    os.set_inheritable(door.descriptor, False)
    senders = Senders(testbed.hosts)
    network = testbed.start(choice, seed, layer=Narrating)
    runner = web.AppRunner(
        application(Desk(testbed, faults, senders, engine), door.token), access_log=None
    )

    async def listen() -> None:
        await runner.setup()
        await web.SockSite(runner, socket.socket(fileno=door.descriptor)).start()

    asyncio.run_coroutine_threadsafe(listen(), start_loop("page")).result()
    return network


def application(desk: Desk, token: str) -> web.Application:
    """One page, three readings and two buttons."""
    assets, worker = Assets.with_script(_HERE / "page.js"), ThreadPoolExecutor(1)
    page = Template((_HERE / "page.html").read_text(encoding="utf-8")).render(assets=assets)

    async def answer(work: Callable[..., Any], *arguments: Any) -> web.Response:
        try:
            found = await asyncio.get_running_loop().run_in_executor(worker, work, *arguments)
        except ManypathError as error:
            status = 400 if isinstance(error, InputError) else 503
            return web.json_response({"error": str(error)}, status=status)
        return web.json_response(found or {})

    async def show(_: web.Request) -> web.Response:
        return web.Response(text=page, content_type="text/html")

    async def send(request: web.Request) -> web.Response:
        return await answer(desk.send, *await _values(request, pattern=str, src=str, dst=str))

    async def change(request: web.Request) -> web.Response:
        cable, wanted = await _values(request, cable=int, change=str)
        return await answer(desk.change_cable, -1 if cable is None else cable, wanted)

    app = web.Application(middlewares=[_guard(token, assets)], client_max_size=_MOST_REQUEST_BYTES)
    app.router.add_get("/", show)
    app.router.add_get("/about", lambda _: answer(desk.about))
    app.router.add_get("/state", lambda _: answer(desk.state))
    app.router.add_get("/tables", lambda asked: answer(desk.tables, asked.query.get("switch", "")))
    app.router.add_post("/traffic", send)
    app.router.add_post("/cable", change)
    return app


def _guard(token: str, assets: Assets) -> Any:
    headers = {
        "Content-Security-Policy": (
            f"default-src 'none'; script-src {assets.script_source}; style-src 'unsafe-inline'; "
            "connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
        ),
        "Cache-Control": "no-store",
        "Referrer-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # The port is not checked, since a forward from outside a VM may have another.
        host, own = request.host.lower(), f"http://{request.host}"
        name = host.rpartition(":")[0] if host.rpartition(":")[2].isdigit() else host
        if name.strip("[]") not in _OWN_HOSTS or request.headers.get("Origin", own) != own:
            raise web.HTTPForbidden(text="Only the page itself may ask.", headers=headers)
        given = request.query.get("token", "").encode(errors="replace")
        if not secrets.compare_digest(given, token.encode()):
            advice = "Open the whole address that `manypath up --web` printed, with its token."
            raise web.HTTPForbidden(text=advice, headers=headers)
        response = await handler(request)
        response.headers.update(headers)
        return response

    return guard


async def _values(request: web.Request, **types: type) -> list[Any]:
    """From a JSON object. A form of another site cannot send one."""
    try:
        body = await request.json() if request.content_type == "application/json" else None
    except (ValueError, RecursionError, LookupError):
        body = None
    if not isinstance(body, dict) or any(type(body[key]) is not types.get(key) for key in body):
        raise web.HTTPBadRequest(text=f"Send a JSON object with some of: {', '.join(types)}.")
    return [body.get(key) for key in types]
