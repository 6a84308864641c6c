"""The `fairrmab` command."""

from fairrmab.cli.app import main

__all__ = ["main"]
