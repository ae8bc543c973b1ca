"""`kershaw run`."""

import sys
from itertools import count
from pathlib import Path
from typing import Any

import click

import kershaw
from kershaw.cli.options import given, grid_options, quiet_option, tell
from kershaw.errors import FileError, Interrupted, KershawError, RunError

_HISTORY_SNAPSHOTS = 200


def _times(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        if text is None or text.isdecimal():
            return text and int(text)
        return [float(word) for word in text.split(",") if word.strip()]
    except ValueError:
        raise click.BadParameter("give a count such as 50, or times such as 0.5,1.0") from None


@click.command()
@click.argument("problem", required=False)
@click.option("--model", "-m", help="Such as K4, HK4, P7 or M2.  [default: the problem's, or K4]")
@grid_options
@click.option("--final-time", metavar="T|steady", help="The end.  [default: the problem's]")
@click.option("--initial", metavar="F.nc", help="Start from the last state of this result.")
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
@click.option(
    "--verify/--no-verify",
    default=None,
    help="Compare with the true solution.  [default: if steady]",
)
@click.option("--threads", type=int, help="The most threads to use.  [default: all cores]")
@quiet_option
def run(
    problem: str | None,
    final_time: str | None,
    initial: str | None,
    output: tuple[str, ...],
    plot: str | None,
    history: str | None,
    checkpoint: str | None,
    checkpoint_seconds: float | None,
    resume: str | None,
    verify: bool | None,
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
    running = given(threads=threads, checkpoint_seconds=checkpoint_seconds, progress=not quiet)
    try:
        if resume is not None:
            if not resume and problem and _is_netcdf(problem):
                resume, problem = problem, None
            elif resume and state_file and not problem and not _is_netcdf(resume):
                resume, problem = "", resume  # as in `run --resume slab.toml --output slab.nc`
            if not (source := resume or state_file):
                raise click.UsageError("--resume needs a .nc file, or --checkpoint or --output")
            if initial is not None:
                raise click.UsageError("give --initial for a new run, or --resume, but not both")
            saved = kershaw.load(source)
            if not (state_file or saved.finished):  # a finished result is never replaced unasked
                state_file = source
            if history and final_time and chosen["snapshots"] is None:
                chosen["snapshots"] = _HISTORY_SNAPSHOTS
            running |= given(problem=problem, final_time=final_time, checkpoint=state_file)
            solution = kershaw.resume(saved, **running, **given(**chosen))
        elif problem is None:
            raise click.UsageError("Missing argument 'PROBLEM'.")
        else:
            if history and chosen["snapshots"] is None:
                chosen["snapshots"] = _HISTORY_SNAPSHOTS
            if history and isinstance(times := chosen["snapshots"], list) and len(set(times)) < 2:
                raise click.UsageError("--history needs two snapshots or more")
            slab = (
                kershaw.read_problem(problem).replace(final_time=final_time)
                if final_time
                else problem
            )
            running |= given(initial=initial, checkpoint=checkpoint)
            solution = kershaw.solve(slab, **running, **given(**chosen))
    except (Interrupted, RunError) as stop:
        if isinstance(stop.solution, kershaw.Solution):
            _keep(stop.solution, state_file, isinstance(stop, Interrupted))
        if isinstance(stop, RunError):
            raise
        sys.exit(1)
    try:
        _write(solution, output, plot, history)
    finally:  # the result is safe before it is verified, which may take longer than the run
        _report(solution, solution.problem.steady if verify is None else verify)


def _report(solution: "kershaw.Solution", verify: bool) -> None:
    text, advice = solution.summary(), ""
    try:
        if verify:
            verification = solution.verify()
            text, advice = str(verification), verification.advice()
    except (KershawError, KeyboardInterrupt) as error:
        advice = f"the result is not verified: {error}"
    click.echo(text)
    if advice:
        tell(f"Warning: {advice}")


def _write(
    solution: "kershaw.Solution", output: tuple[str, ...], plot: str | None, history: str | None
) -> None:
    """One that fails does not keep the others from being written."""
    jobs: list[tuple[str | None, Any]] = [
        *((x, solution.save) for x in output),
        (plot, solution.plot),
        (history, solution.plot_history),
    ]
    written, errors = [], []
    for path, write in jobs:
        try:
            if path is not None:
                write(path)
                written.append(path)
        except KershawError as error:
            errors.append(str(error))
    if written:
        tell(f"Wrote {', '.join(written)}")
    if errors:
        raise FileError("; ".join(errors))


def _is_netcdf(path: str) -> bool:
    return path.lower().endswith(".nc")


def _keep(solution: "kershaw.Solution", path: str | None, interrupted: bool) -> None:
    """Save a stopped run. It never takes the place of a file that the user did not name for it."""
    if not interrupted:
        tell(f"The run stopped at t = {solution.time:.6g}.")
        return
    try:
        if path is not None:
            solution.save(path)
    except FileError as error:
        tell(f"Warning: {error}")
        path = None
    if path is None:
        names = (f"kershaw-interrupted-{number}.nc" for number in count(1))
        solution.save(path := next(name for name in names if not Path(name).exists()))
    tell(f"Interrupted at t = {solution.time:.6g}. To go on: kershaw run --resume {path}")
