"""A viser server that only this computer's user can reach, and only through its own page.

Listening on loopback is not enough: any web page in the user's browser may open a websocket to it. viser checks
no origin and has no hook for doing so, so its one call of `websockets` is wrapped. This runs in the page's process.
"""

import contextlib
import io
from http import HTTPStatus
from typing import Any

import viser
import websockets.asyncio.server
from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response

HOST = "127.0.0.1"
_FIRST_PORT = 8642  # the next free one is taken. It is fixed so that an open tab finds the next flight by itself


class _UnsharedServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Does nothing, where viser would open a tunnel from the internet for any client that asks."""


def _is_own_page(request: Request) -> bool:
    """Whether a request is for the page itself, or for a websocket from that page."""
    hosts = request.headers.get_all("Host")
    origins = request.headers.get_all("Origin")
    # Another site can point its name at this address, so the name counts too. Any port does, for `ssh -L`.
    if len(hosts) != 1 or hosts[0].rsplit(":", 1)[0] not in (HOST, "localhost"):
        return False
    if "Upgrade" in request.headers:  # viser serves files to any upgrade but this one
        return request.headers.get_all("Upgrade") == ["websocket"] and origins == [f"http://{hosts[0]}"]
    # The page is one file. On Windows viser would serve any other by its drive letter, and a query could make the
    # page load another server's scene and scripts.
    return request.path in ("/", "/index.html")


def start_server() -> viser.ViserServer:
    """Starts a viser server on loopback that refuses every request but its own page's."""
    serve = websockets.asyncio.server.serve
    is_guarded = False

    def guarded_serve(*arguments: Any, process_request: Any, **options: Any) -> Any:
        nonlocal is_guarded
        is_guarded = True

        def check(connection: ServerConnection, request: Request) -> Response | None:
            if not _is_own_page(request):
                return connection.respond(HTTPStatus.FORBIDDEN, "Open the address that cfsafe printed, as it is.\n")
            response: Response | None = process_request(connection, request)
            if response is not None:  # no other page may frame this one, and lure a click onto Land
                response.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
            return response

        return serve(*arguments, process_request=check, **options)

    websockets.asyncio.server.serve = guarded_serve  # type: ignore[assignment, misc]
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # its banner
            server = _UnsharedServer(HOST, _FIRST_PORT, verbose=False)
    finally:
        websockets.asyncio.server.serve = serve  # type: ignore[misc]
    if not is_guarded:
        server.stop()
        raise SystemExit(f"viser {viser.__version__} cannot be closed to other web pages; install viser 1.1")
    return server
