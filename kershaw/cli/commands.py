"""The command line. Each command imports what it needs, so that --help is quick."""

import atexit
import gc
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import kershaw
from kershaw.errors import Interrupted, KershawError, RunError, SettingsError

if TYPE_CHECKING:
    from concurrent.futures import Executor

_HISTORY_SNAPSHOTS = 200


class _Commands(click.Group):
    """Turns errors into one line and an exit status: 2 for bad input, 1 for a failed run."""

    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell(f"Warning: {message}")
            try:
                return super().invoke(context)
            except (KershawError, MemoryError) as error:
                _tell(f"Error: {str(error) or 'out of memory'}")
                context.exit(1 if isinstance(error, RunError | MemoryError) else 2)


def _tell(message: str) -> None:
    click.echo(message, err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(kershaw.__version__, prog_name="kershaw")
def main() -> None:
    """Kershaw moment closures for linear transport in slab geometry."""
    if hasattr(sys.stdout, "reconfigure"):  # Greek letters must not stop a narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")
    # Collecting garbage among Numba's many objects would take a third of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _grid_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--scheme-order", type=int, help="1 or 2.  [default: the problem's, or 2]"),
        click.option("--cfl", type=float, help="Above 0 and at most 1.  [default: 0.9]"),
        click.option("--cells", type=int, help="Equal cells.  [default: the problem's, or 400]"),
    ):
        command = option(command)
    return command


_quiet = click.option("--quiet", "-q", is_flag=True, help="Show no progress bar.")
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _times(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        if text is None or text.isdecimal():
            return text and int(text)
        return [float(word) for word in text.split(",") if word.strip()]
    except ValueError:
        raise click.BadParameter("give a count such as 50, or times such as 0.5,1.0") from None


@main.command()
@click.argument("problem", required=False)
@click.option("--model", "-m", help="Such as K4, P7, M2 or K2-monreal.  [default: K4]")
@_grid_options
@click.option("--output", "-o", multiple=True, metavar="F.csv|F.nc", help="Save the result.")
@click.option("--plot", metavar="F.png", help="Save a plot of the density.")
@click.option("--history", metavar="F.png", help="Save a picture of the density over z and t.")
@click.option("--snapshots", callback=_times, help="A count such as 50, or times such as 0.5,1.0.")
@click.option("--checkpoint", metavar="F.nc", help="Keep the latest state in this file.")
@click.option("--checkpoint-seconds", type=float, help="Time between checkpoints.  [default: 60]")
@click.option(
    "--resume",
    metavar="[F.nc]",
    is_flag=False,
    flag_value="",
    help="Go on from this file, or else from that of --checkpoint or --output.",
)
@click.option("--threads", type=int, help="The most threads to use.  [default: all cores]")
@_quiet
def run(
    problem: str | None,
    output: tuple[str, ...],
    plot: str | None,
    history: str | None,
    checkpoint: str | None,
    checkpoint_seconds: float | None,
    resume: str | None,
    threads: int | None,
    quiet: bool,
    **chosen: Any,
) -> None:
    """Solve PROBLEM: plane-source, source-beam or a TOML file."""
    from kershaw.files import PICTURES, RESULTS, require_writable

    for path, suffixes in [*((x, RESULTS) for x in output), (plot, PICTURES), (history, PICTURES)]:
        if path is not None:
            require_writable(path, suffixes)
    state_file = checkpoint or next((x for x in output if _is_netcdf(x)), None)
    if checkpoint is None and resume is None and checkpoint_seconds is not None:
        raise click.UsageError("--checkpoint-seconds needs --checkpoint F.nc")
    running = _given(threads=threads, checkpoint_seconds=checkpoint_seconds, progress=not quiet)
    try:
        if resume is not None:
            if not resume and problem and _is_netcdf(problem):
                resume, problem = problem, None
            elif resume and state_file and not problem and not _is_netcdf(resume):
                resume, problem = "", resume  # as in `run --resume slab.toml --output slab.nc`
            if not (source := resume or state_file):
                raise click.UsageError("--resume needs a .nc file, or --checkpoint or --output")
            state_file = state_file or source
            solution = kershaw.resume(
                source,
                problem=problem,
                checkpoint=checkpoint or state_file,
                **running,
                **_given(**chosen),
            )
        elif problem is None:
            raise click.UsageError("Missing argument 'PROBLEM'.")
        else:
            if history and chosen["snapshots"] is None:
                chosen["snapshots"] = _HISTORY_SNAPSHOTS
            if history and isinstance(times := chosen["snapshots"], list) and len(set(times)) < 2:
                raise click.UsageError("--history needs two snapshots or more")
            solution = kershaw.solve(problem, checkpoint=checkpoint, **running, **_given(**chosen))
    except (Interrupted, RunError) as stop:
        if isinstance(stop.solution, kershaw.Solution):
            _keep(stop.solution, state_file, isinstance(stop, Interrupted))
        if isinstance(stop, RunError):
            raise
        sys.exit(1)
    click.echo(solution.summary())
    for path in output:
        solution.save(path)
    for path, draw in (plot, solution.plot), (history, solution.plot_history):
        if path is not None:
            draw(path)
    if written := [path for path in (*output, plot, history) if path]:
        _tell(f"Wrote {', '.join(written)}")


def _is_netcdf(path: str) -> bool:
    return path.lower().endswith(".nc")


def _keep(solution: "kershaw.Solution", path: str | None, interrupted: bool) -> None:
    """Save a stopped run. It never takes the place of a file that the user did not name for it."""
    if not interrupted:
        _tell(f"The run stopped at t = {solution.time:.6g}.")
        return
    number = 1
    while path is None:
        free = f"kershaw-interrupted-{number}.nc"
        path, number = None if Path(free).exists() else free, number + 1
    solution.save(path)
    _tell(f"Interrupted at t = {solution.time:.6g}. To go on: kershaw run --resume {path}")


@main.command()
@click.argument("model")
@click.option("--latex", is_flag=True, help="Print LaTeX.")
def show(model: str, latex: bool) -> None:
    """Print the formulas of a Kershaw closure, such as K2."""
    click.echo(kershaw.show(model, latex))


@main.command()
@click.argument("model")
def check(model: str) -> None:
    """Report whether a closure is realizable, hyperbolic and more."""
    click.echo(kershaw.check(model))


@main.command()
@click.argument("model")
@click.option("--language", "-l", default="c", show_default=True, metavar="c|fortran|python")
@click.option("--output", "-o", default=".", show_default=True, metavar="DIR")
def export(model: str, language: str, output: str) -> None:
    """Write a closure, K1 to K32, as one self-contained source file."""
    click.echo(kershaw.export(model, language, output))


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        _tell("Interrupted. The finished runs are kept: repeat the command to go on.")
        sys.exit(1)


@contextmanager
def _cluster(address: str | None) -> Iterator["Executor | None"]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError("--scheduler needs Dask: install kershaw-closures[dask]") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(f"cannot reach the scheduler {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def _report(*studies: "kershaw.Study") -> None:
    click.echo("\n\n".join(f"{each.problem.name}\n{each}" for each in studies))
    if failed := [name for each in studies for name in each.failures]:
        raise RunError(f"{', '.join(failed)} failed; the other runs are kept")


@main.command()
@click.argument("problem")
@click.option("--models", default="K1-K8,P1-P8", show_default=True, help="Names and ranges.")
@click.option("--reference", default="P199", show_default=True, help="A model, or 'exact'.")
@_grid_options
@click.option("--output", "-o", default="study", show_default=True, metavar="DIR")
@click.option("--workers", type=int, help="Runs at a time.  [default: all cores]")
@_scheduler
@_quiet
def study(problem: str, scheduler: str | None, quiet: bool, **options: Any) -> None:
    """Compare models on PROBLEM. Finished runs are kept and reused."""
    with _resumable(), _cluster(scheduler) as executor:
        result = kershaw.study(problem, executor=executor, progress=not quiet, **_given(**options))
    _report(result)


@main.command()
@click.option("--output", "-o", default="paper", show_default=True, metavar="DIR")
@click.option("--quick", is_flag=True, help="Take 400 cells in place of 10,000.")
@_scheduler
@_quiet
def paper(output: str, quick: bool, scheduler: str | None, quiet: bool) -> None:
    """Compute and draw the ten figures of Schneider's paper."""
    from kershaw.studies.paper import reproduce

    with _resumable(), _cluster(scheduler) as executor:
        studies = reproduce(output, quick, executor=executor, progress=not quiet)
    _report(*studies)
