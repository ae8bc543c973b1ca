"""The command `kershaw run`: solve one problem or resume a run, write the result, and report."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TypeAlias

import click

import kershaw
from kershaw.cli.options import Option, Options, given, grid_options, quiet_option, tell, xy_options
from kershaw.errors import FileError, Interrupted, KershawError, RunError

AnySolution: TypeAlias = "kershaw.Solution | kershaw.Solution2D"
_HISTORY_SNAPSHOTS = 200  # a row for every two or three pixels of the picture


@dataclass(frozen=True)
class _Outputs:
    """The files that the user asked for."""

    results: tuple[str, ...]
    plot: str | None
    history: str | None
    currents: str | None
    radiance: str | None
    checkpoint: str | None

    @property
    def state_file(self) -> str | None:
        """The file that is named to hold the state: the checkpoint, or else the first .nc file."""
        return self.checkpoint or next(filter(_is_netcdf, self.results), None)


def _parse_snapshots(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> int | list[float] | None:
    """The value of --snapshots, which is a count or a list of times."""
    if text is None:
        return None
    try:
        if text.isdecimal():
            return int(text)
        return [float(word) for word in text.split(",") if word.strip()]
    except ValueError:
        raise click.BadParameter("give a count such as 50, or times such as 0.5,1.0") from None


@click.command()
@click.argument("problem", required=False)
@click.option(
    "--model",
    "-m",
    help="Such as auto, K4, HK4 or P7, and in x-y K4 or F7.  "
    "[default: the problem's, or K4, or auto in a sphere and with matter, or in x-y K8]",
)
@click.option(
    "--accuracy",
    type=float,
    help="The relative error at which the solver's own choices of model, cells and steps aim, "
    "from 1e-8 to 0.1.  [default: 0.001]",
)
@grid_options
@xy_options
@click.option(
    "--stepping",
    metavar="explicit|implicit",
    help="The kind of time step.  [default: the quicker, or explicit with --cells]",
)
@click.option(
    "--final-time",
    metavar="T|steady",
    help="The end of the run. With --resume, it extends a run.  [default: the problem's]",
)
@click.option("--initial", metavar="F.nc", help="Start from the last state of this result.")
@click.option(
    "--output", "-o", multiple=True, metavar="F.csv|F.nc", help="Save the result. May be repeated."
)
@click.option("--plot", metavar="F.png", help="Save a plot of the density, and any temperature.")
@click.option("--history", metavar="F.png", help="Save a picture of the density over z and t.")
@click.option("--currents", metavar="F.png|F.csv", help="Save what enters and escapes over t.")
@click.option("--radiance", metavar="F.png|F.csv", help="Save the steady radiance over z and mu.")
@click.option(
    "--snapshots",
    callback=_parse_snapshots,
    help="When to keep the moments: a count such as 50, or times such as 0.5,1.0.  "
    f"[default: none, or {_HISTORY_SNAPSHOTS} with --history]",
)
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
    help="Compare with the true solution, or in x-y with coarser runs.  [default: if steady]",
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
    currents: str | None,
    radiance: str | None,
    checkpoint: str | None,
    checkpoint_seconds: float | None,
    resume: str | None,
    verify: bool | None,
    threads: int | None,
    quiet: bool,
    **settings: Option,
) -> None:
    """Solve PROBLEM: a TOML file, or a benchmark.

    Those are plane-source and source-beam in a slab, marshak-wave and su-olson with matter,
    homogeneous-sphere, and line-source, lattice and hohlraum in x-y.
    """
    from kershaw.runs.blas import one_blas_thread

    click.get_current_context().with_resource(one_blas_thread())  # for the outputs as well
    outputs = _Outputs(
        results=output,
        plot=plot,
        history=history,
        currents=currents,
        radiance=radiance,
        checkpoint=checkpoint,
    )
    _require_writable(outputs)
    if checkpoint_seconds is not None and checkpoint is None and resume is None:
        raise click.UsageError("--checkpoint-seconds needs --checkpoint F.nc")
    options = given(
        initial=initial,
        threads=threads,
        checkpoint_seconds=checkpoint_seconds,
        progress=not quiet,
        **settings,
    )

    if resume is None:
        solution = _solve(problem, final_time, outputs, options, verify)
    else:
        solution = _resume(resume, problem, final_time, outputs, options)

    try:
        _write(solution, outputs)
    finally:  # the result is safe before it is verified, which may take longer than the run
        _report(solution, verify)


def _require_writable(outputs: _Outputs) -> None:
    """Refuse, before the run, a result or picture that could not be written after it."""
    from kershaw.files import PICTURES, PICTURES_OR_TABLE, RESULTS, require_writable

    for path in outputs.results:
        require_writable(path, RESULTS)
    for picture in outputs.plot, outputs.history:
        if picture is not None:
            require_writable(picture, PICTURES)
    for either in outputs.currents, outputs.radiance:
        if either is not None:
            require_writable(either, PICTURES_OR_TABLE)


def _require_outputs(problem: "kershaw.Problem | kershaw.Problem2D", outputs: _Outputs) -> None:
    """Refuse, before the run, an output that could not be had after it."""
    from kershaw.solver.radiance.requirements import require_radiance

    if isinstance(problem, kershaw.Problem2D):
        for name in "history", "currents", "radiance":
            if getattr(outputs, name) is not None:
                raise click.UsageError(f"--{name} is only for slabs, but this problem is in x-y")
    elif outputs.radiance is not None:
        require_radiance(problem)


def _solve(
    problem: str | None,
    final_time: str | None,
    outputs: _Outputs,
    options: Options,
    verify: bool | None,
) -> AnySolution:
    """Start a new run. `options` are keywords of `kershaw.solve`."""
    from kershaw.solver.problem.schema import located
    from kershaw.solver.result.timeline import require_curves

    if problem is None:
        raise click.UsageError("Missing argument 'PROBLEM'.")
    if outputs.history:
        options = {"snapshots": _HISTORY_SNAPSHOTS, **options}
        snapshots = options["snapshots"]
        if isinstance(snapshots, list) and len(set(snapshots)) < 2:
            raise click.UsageError("--history needs two snapshots or more")
    with _kept_if_stopped(outputs.state_file):
        stated = kershaw.read_problem(problem)
        if final_time:
            stated = stated.replace(final_time=final_time)
        _require_outputs(stated, outputs)
        if outputs.currents is not None and isinstance(stated, kershaw.Problem):
            require_curves(stated, options.get("snapshots"))
        if verify is not None or stated.steady:  # the report verifies it, or nothing should
            options = {**options, "verify": False}
        with located("" if final_time else problem):
            return kershaw.solve(stated, checkpoint=outputs.checkpoint, **options)


def _resume(
    resume: str, problem: str | None, final_time: str | None, outputs: _Outputs, options: Options
) -> AnySolution:
    """Go on with a saved run. `options` are keywords of `kershaw.resume`."""
    source, problem = _saved_run_and_problem(resume, problem, outputs.state_file)
    if "initial" in options:
        raise click.UsageError("give --initial for a new run, or --resume, but not both")
    saved = kershaw.load(source)
    _require_outputs(saved.problem, outputs)
    if outputs.currents is not None and isinstance(saved, kershaw.Solution):
        saved.rates_at(0.0)  # a run that has no curves is refused before it goes on
    state_file = outputs.state_file
    if not state_file and not saved.finished:  # a finished result is never replaced unasked
        state_file = source
    if outputs.history and final_time:
        options = {"snapshots": _HISTORY_SNAPSHOTS, **options}
    changes = given(problem=problem, final_time=final_time, checkpoint=state_file)
    with _kept_if_stopped(state_file):
        return kershaw.resume(saved, **changes, **options)


def _saved_run_and_problem(
    resume: str, problem: str | None, state_file: str | None
) -> tuple[str, str | None]:
    """The file from which to resume, and the problem if one is named.

    The value of --resume is optional, so the parser may have taken either for the other.
    """
    if not resume and problem and _is_netcdf(problem):  # as in `run slab.nc --resume`
        return problem, None
    if resume and state_file and not problem and not _is_netcdf(resume):
        return state_file, resume  # as in `run --resume slab.toml --output slab.nc`
    source = resume or state_file
    if not source:
        raise click.UsageError("--resume needs a .nc file, or --checkpoint or --output")
    return source, problem


@contextmanager
def _kept_if_stopped(state_file: str | None) -> Iterator[None]:
    """Save a run that Ctrl-C stops and exit, or say how far a failed run came.

    A failed run with matter is saved too: it is sound up to the temperature that its data lack.
    """
    try:
        yield
    except Interrupted as interruption:
        if isinstance(interruption.solution, kershaw.Solution | kershaw.Solution2D):
            path = _save_interrupted(interruption.solution, state_file)
            time = interruption.solution.time
            tell(f"Interrupted at t = {time:.6g}. To go on: kershaw run --resume {path}")
        sys.exit(1)
    except RunError as failure:
        if isinstance(failure.solution, kershaw.Solution | kershaw.Solution2D):
            tell(f"The run stopped at t = {failure.solution.time:.6g}.")
        if isinstance(failure.solution, kershaw.Solution) and failure.solution.state.energy.size:
            tell(f"Its last state is in {_save_interrupted(failure.solution, state_file)}")
        raise


def _save_interrupted(solution: AnySolution, state_file: str | None) -> str:
    """Save a stopped run and return the path. No file is replaced unless it was named for this."""
    if state_file is not None:
        try:
            solution.save(state_file)
        except FileError as error:
            tell(f"Warning: {error}")
        else:
            return state_file
    names = (f"kershaw-interrupted-{number}.nc" for number in count(1))
    unused = next(name for name in names if not Path(name).exists())
    solution.save(unused)
    return unused


def _write(solution: AnySolution, outputs: _Outputs) -> None:
    """Write the results and pictures. One that fails does not keep the others from it."""
    writers: list[tuple[str, Callable[[str], object]]] = []
    writers += [(path, solution.save) for path in outputs.results]
    if outputs.plot is not None:
        writers.append((outputs.plot, solution.plot))
    if isinstance(solution, kershaw.Solution):
        if outputs.history is not None:
            writers.append((outputs.history, solution.plot_history))
        if outputs.currents is not None:
            writers.append((outputs.currents, solution.plot_currents))
        if outputs.radiance is not None:
            writers.append((outputs.radiance, solution.plot_radiance))

    written = []
    errors = []
    for path, write in writers:
        try:
            write(path)
            written.append(path)
        except KershawError as error:
            errors.append(str(error))
    if written:
        tell(f"Wrote {', '.join(written)}")
    if errors:
        raise FileError("; ".join(errors))


def _report(solution: AnySolution, verify: bool | None) -> None:
    """Print the summary, or the verification if it is asked for. A steady run has it by default."""
    if verify is None:
        verify = solution.problem.steady
    text = solution.summary()
    advice = ""
    if verify:
        try:
            verification = solution.verify()
            # In x–y, a verification with a doubt has given its advice as a warning.
            has_advised = isinstance(solution, kershaw.Solution2D) and verification.doubt
            if not (has_advised or solution.state.has_warned(kershaw.ModelWarning)):
                advice = verification.advice()
            text = str(verification)
        except (KershawError, KeyboardInterrupt) as error:
            advice = f"the result is not verified: {error}"
    click.echo(text)
    if advice:
        tell(f"Warning: {advice}")


def _is_netcdf(path: str) -> bool:
    return path.lower().endswith(".nc")
