"""The command `kershaw study`: compare models on one problem, here or on a cluster."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

import kershaw
from kershaw.cli.options import (
    CELLS_DEFAULT,
    CELLS_HELP,
    Option,
    figure_options,
    given,
    quiet_option,
    scheduler_option,
    scheme_options,
    tell,
    xy_options,
)
from kershaw.errors import RunError, SettingsError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10  # after which a mistyped address is reported
_MODELS_IN_XY = "K1-K4,F1-F4"


@contextmanager
def resumable() -> Iterator[None]:
    """After Ctrl-C, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        tell("Interrupted. The finished runs are kept: repeat the command to go on.")
        sys.exit(1)


@contextmanager
def cluster(address: str | None) -> Iterator["Client | None"]:
    """A client of a Dask scheduler, if one is named."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError("--scheduler needs Dask: install kershaw-closures[dask]") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(f"cannot reach the scheduler {address}: {error}") from None

    logging.disable()  # Dask logs a lost scheduler as tracebacks; the table says what failed
    try:
        _require_this_release(client)
        yield client
    finally:
        with suppress(TimeoutError):
            client.close()
        logging.disable(logging.NOTSET)


def _require_this_release(client: "Client") -> None:
    """Refuse a cluster with a worker that lacks this release, or does not answer."""
    from kershaw.studies.executors import CLUSTER_SECONDS

    def release() -> str:  # Dask sends a local function whole, so any worker can run it
        import importlib.util

        if not importlib.util.find_spec("kershaw"):
            return "no kershaw"
        return f"release {importlib.import_module('kershaw').__version__}"

    try:
        releases = client.sync(client.run, release, callback_timeout=CLUSTER_SECONDS)
    except OSError as error:  # of which a timeout is one
        raise SettingsError(f"a worker of the cluster does not answer: {error!r}") from None
    for worker, found in releases.items():
        if found != release():
            raise SettingsError(f"the worker {worker} has {found}, but this is {release()}")


def report(*studies: "kershaw.Study") -> None:
    """Print the tables, and fail if a run did."""
    click.echo("\n\n".join(f"{each.problem.name}\n{each}" for each in studies))
    failed = [name for each in studies for name in each.failures]
    if failed:
        raise RunError(f"{', '.join(failed)} failed; the other runs are kept")


def _counts(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> list[int | tuple[int, ...]] | None:
    """The grids in a text such as 50,100,200 or 48x43,96x86."""
    if text is None:
        return None
    # 1,200 or 10,000 is one number to its writer, and would be two grids.
    if re.fullmatch(r"\d,\d{3}|.*,0\d\d(,.*)?", text):
        raise click.BadParameter(f"{text!r}: commas separate grids, so write 1200 and not 1,200")
    try:
        grids = [tuple(map(int, re.split("[xX×]", part, maxsplit=1))) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a whole number or a list of them") from None
    return [grid if len(grid) == 2 else grid[0] for grid in grids]


@click.command()
@click.argument("problem")
@click.option(
    "--models",
    default="K1-K8,P1-P8",
    show_default=True,
    help=f"Names and ranges, such as K1-K12,HK1-HK6,P7. In x-y, the default is {_MODELS_IN_XY}.",
)
@click.option(
    "--reference",
    default="P199",
    show_default=True,
    help="The model against which errors are measured, or 'exact' for the plane source, "
    "the line source and a homogeneous sphere. The default is HP15 in a sphere and with matter, "
    "and K16 in x-y.",
)
@click.option(
    "--cells",
    callback=_counts,
    metavar="N[,N...]",
    help=f"{CELLS_HELP} Several, such as 50,100,200, give orders of convergence. In x-y, each is "
    f"those on the longer side, or such as 96x86.  {CELLS_DEFAULT}",
)
@scheme_options
@xy_options
@click.option(
    "--output", "-o", default="study", show_default=True, metavar="DIR", help="The folder."
)
@figure_options
@click.option("--workers", type=int, help="Runs at a time.  [default: all cores]")
@scheduler_option
@quiet_option
def study(problem: str, scheduler: str | None, quiet: bool, **options: Option) -> None:
    """Compare models on PROBLEM: a TOML file, or a benchmark.

    The benchmarks are those of run. Finished runs are kept and reused.
    """
    stated = kershaw.read_problem(problem)
    source_of = click.get_current_context().get_parameter_source
    if source_of("reference") is ParameterSource.DEFAULT:
        del options["reference"]
    if source_of("models") is ParameterSource.DEFAULT and isinstance(stated, kershaw.Problem2D):
        options["models"] = _MODELS_IN_XY
    with resumable(), cluster(scheduler) as executor:
        result = kershaw.study(stated, executor=executor, progress=not quiet, **given(**options))
    report(result)
