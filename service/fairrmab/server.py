"""Runs `fairrmab serve`: it binds the port, migrates the database, and serves until it is told to stop.

On a stop it finishes the requests that have begun.
"""

import ctypes
import gc
import platform
import signal
import socket
import sys
from contextlib import closing

import uvicorn

from fairrmab import __version__
from fairrmab.api.app import create_app
from fairrmab.api.warmup import get_ready
from fairrmab.api.workers import Workers
from fairrmab.deployments.cache.registry import Registry
from fairrmab.errors import Invalid
from fairrmab.logs import LOG, log_as_json
from fairrmab.settings import ServerSettings
from fairrmab.store.schema import migrated_database
from fairrmab.wording.message import Message

DRAIN_SECONDS = 30
# A small request asks for the GIL a dozen times, and beside a large one waits so long each time.
GIL_SWITCH_SECONDS = 0.001
IDLE_CONNECTION_SECONDS = 75  # longer than a load balancer's usual 60, so that it never reuses one that we just closed
# The parameters of glibc's mallopt.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8


def _give_back_large_blocks() -> None:
    """glibc would keep freed blocks of up to 32 MiB for each thread, which adds a tenth to a large peak."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 16 * 2**20)
        mallopt(_TRIM_THRESHOLD, 64 * 2**20)
        mallopt(_ARENA_MAX, 1)  # So that what one thread has freed can serve another.


def _bound_socket(host: str, port: int) -> socket.socket:
    """Bound but not yet listening, so that a taken port is reported before anything else is done."""
    try:
        addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        ipv4_addresses = [entry for entry in addresses if entry[0] == socket.AF_INET]
        family, socket_type, protocol, _, address = (ipv4_addresses or addresses)[0]
        listener = socket.socket(family, socket_type, protocol)
        if sys.platform != "win32":  # There it would let a second server take the same port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        raise Invalid(Message("cannot_listen", host=host, port=port, reason=str(error))) from None
    return listener


def _tune_process() -> None:
    # The libraries' objects never die, and walking them would add a tenth of a second to some unlucky request.
    gc.collect()
    gc.freeze()
    _give_back_large_blocks()
    sys.setswitchinterval(GIL_SWITCH_SECONDS)


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve(settings: ServerSettings) -> None:
    settings.check_access()
    log_as_json(settings.log_level)
    # uvicorn takes these over while it serves, and raises them again once it has drained.
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda *_: sys.exit(0))
    with (
        _bound_socket(settings.host, settings.port) as listener,
        migrated_database(settings.database_url) as database,
        closing(Workers(Registry(database, settings.cache_mb * 2**20))) as workers,
    ):
        get_ready(LOG.info)
        config = uvicorn.Config(
            create_app(settings, workers),
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="off",
            ws="none",
            timeout_keep_alive=IDLE_CONNECTION_SECONDS,
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
        _tune_process()
        listener.listen(config.backlog)
        url = _url_of(listener)
        LOG.info(f"fairrmab {__version__} is ready at {url}", extra={"fields": {"url": url}})
        try:
            uvicorn.Server(config).run([listener])
        finally:
            workers.close()
            database.vacuum_if_asked()
            LOG.info("Stopped.")
