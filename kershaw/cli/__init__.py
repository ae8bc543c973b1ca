"""The command line."""

from kershaw.cli.commands import main

__all__ = ["main"]
