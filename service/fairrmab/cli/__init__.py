"""The `fairrmab` command. A command's docstring is its help."""

from fairrmab.cli.app import main

__all__ = ["main"]
