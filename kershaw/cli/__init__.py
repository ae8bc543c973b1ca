"""The command line, a file for each command. Each imports what it needs, so --help is quick."""

import atexit
import gc
import sys
import warnings
from typing import Any

import click

import kershaw
from kershaw.cli import check, export, paper, run, show, study
from kershaw.cli.options import tell
from kershaw.errors import KershawError, RunError
from kershaw.processes import terminable


class _Commands(click.Group):
    """Turns errors into one line and an exit status: 2 for bad input, 1 for a failed run."""

    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings(), terminable():
            warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
            try:
                return super().invoke(context)
            except (KershawError, MemoryError) as error:
                tell(f"Error: {str(error) or 'out of memory'}")
                context.exit(1 if isinstance(error, RunError | MemoryError) else 2)


@click.group(
    cls=_Commands,
    commands=[run.run, study.study, paper.paper, show.show, check.check, export.export],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(kershaw.__version__, prog_name="kershaw")
def main() -> None:
    """Kershaw moment closures for linear transport in slab geometry."""
    if hasattr(sys.stdout, "reconfigure"):  # Greek letters must not stop a narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")
    # Collecting garbage among Numba's many objects would take a third of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
