"""Fair restless bandits as a service. The public Python surface is `fairrmab.client`; all else is internal."""

from importlib.metadata import version

__version__ = version("fairrmab")
