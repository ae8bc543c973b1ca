"""One run in x–y, without any check."""

from typing import TypeVar

from kershaw.runs.blas import one_blas_thread
from kershaw.runs.running import Course, Watch, followed
from kershaw.solver.closures.circle import Closure2D
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.xy.march import driver_2d
from kershaw.solver.xy.result import Result2D, figures_by_region
from kershaw.solver.xy.settings import Settings2D
from kershaw.solver.xy.setup import Setup2D
from kershaw.solver.xy.state import State2D

R = TypeVar("R", bound=Result2D)


def run_2d(
    problem: Problem2D,
    closure: Closure2D,
    settings: Settings2D,
    watch: Watch = Watch(),  # noqa: B008
    threads: int | None = None,
    saved: State2D | None = None,
    spent: float = 0.0,
    kind: type[R] = Result2D,  # type: ignore[assignment]
) -> R:
    """The result, as an instance of `kind`. `spent` is the seconds that a `saved` run has taken.

    For a result with `save`, `plot` and `verify`, pass `Solution2D`, or the type of a solution.
    """
    setup = Setup2D(problem, closure, settings, threads, saved)

    def result_of(state: State2D, seconds: float) -> R:
        regions = figures_by_region(setup.medium, setup.grid, state)
        return kind(problem, closure.name, settings, state, spent + seconds, regions)

    with one_blas_thread():
        driver = driver_2d(setup)
        course = Course(
            problem=problem,
            model=closure.name,
            first_state=driver.first_state,
            compile=driver.compile,
            states_after=driver.states_after,
            result_of=result_of,
        )
        return followed(course, watch)
