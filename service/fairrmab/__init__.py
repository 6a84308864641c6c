"""Fair restless bandits as a service. The public Python surface is `local` and `fairrmab.client`."""

from importlib.metadata import version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fairrmab.client import Client

__all__ = ["__version__", "local"]
__version__ = version("fairrmab")


def local(database_url: str | None = None) -> "Client":
    """A client that needs no server: the same methods, answers and errors, in this process.

    Without a URL its deployments are in memory, and end with it. A server can share or take over one that has a URL.
    """
    from fairrmab.in_process import LocalClient  # Here, so that a program that only calls a server loads no engine.

    return LocalClient(database_url)
