"""The command line, a file for each command. Each imports what it needs, so --help is quick."""

import atexit
import gc
import sys
import warnings

import click

import kershaw
from kershaw.cli import check, export, paper, run, show, study
from kershaw.cli.options import tell
from kershaw.errors import KershawError, RunError
from kershaw.processes import terminable

_RUN_FAILED = 1
_BAD_INPUT = 2
# Collecting garbage among Numba's many objects would take a third of a short run. So it waits for
# this many new objects, and is skipped at exit.
_OBJECTS_PER_COLLECTION = 200_000


class _Commands(click.Group):
    """A group of commands that prints each warning or error as one line, with no traceback."""

    def invoke(self, context: click.Context) -> object:
        with warnings.catch_warnings(), terminable():
            warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
            try:
                return super().invoke(context)
            except (KershawError, MemoryError) as error:
                tell(f"Error: {str(error) or 'out of memory'}")
                run_failed = isinstance(error, RunError | MemoryError)
                context.exit(_RUN_FAILED if run_failed else _BAD_INPUT)


@click.group(
    cls=_Commands,
    commands=[run.run, study.study, paper.paper, show.show, check.check, export.export],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(kershaw.__version__, prog_name="kershaw")
def main() -> None:
    """Kershaw moment closures for linear transport.

    Derive them, export them as source code, and solve slabs, spheres and problems in x-y.
    """
    if hasattr(sys.stdout, "reconfigure"):  # Greek letters must not stop a narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
