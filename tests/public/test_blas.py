"""A run keeps BLAS to one thread, and gives the program its own limit back."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401, so that its BLAS is loaded
from threadpoolctl import ThreadpoolController

import kershaw
from support import slab

BLAS = ThreadpoolController().select(user_api="blas")
PROGRAMS_LIMIT = 3
PATIENCE = 60  # seconds, after which a test fails and does not hang


@pytest.fixture(autouse=True)
def _programs_limit():
    with BLAS.limit(limits=PROGRAMS_LIMIT):
        yield


def limits():
    return {library["num_threads"] for library in BLAS.info()}


def solve_calling(during_run, final_time="steady"):
    """Solve a problem whose cross section calls a function whenever the run samples it."""
    calls = []

    def sigma_a(z):
        for call in calls:
            call()
        return 1 + z

    problem = slab(final_time, sigma_a=sigma_a, left="beam", cells=20)
    calls.append(during_run)
    return kershaw.solve(problem, "P3", threads=1)


@pytest.mark.parametrize("final_time", ["steady", 0.1])
def test_a_run_limits_every_blas_and_restores_it(final_time):
    seen = set()
    solve_calling(lambda: seen.update(limits()), final_time)
    assert (seen, limits()) == ({1}, {PROGRAMS_LIMIT})


def test_a_run_that_fails_restores_the_limit():
    with pytest.raises(kershaw.ProblemError):
        solve_calling(lambda: 1 / 0)
    assert limits() == {PROGRAMS_LIMIT}


def test_the_limit_holds_until_the_last_of_overlapping_runs_ends():
    first_began, second_began, seen = threading.Event(), threading.Event(), set()

    def in_first():
        first_began.set()
        assert second_began.wait(PATIENCE)

    def in_second():
        second_began.set()
        first.result(PATIENCE)
        seen.update(limits())

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(solve_calling, in_first)
        assert first_began.wait(PATIENCE)
        pool.submit(solve_calling, in_second).result(PATIENCE)
        assert (seen, limits()) == ({1}, {PROGRAMS_LIMIT})
