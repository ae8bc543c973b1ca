import faulthandler
import os
import signal
import sys
from contextlib import suppress

import psutil
import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel already
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# What `make test-quick` runs, by the start of the ids: each room's core, in about a minute in all.
QUICK = (
    "tests/accuracy/test_loop",
    "tests/derive/test_circle",
    "tests/derive/test_definition",
    "tests/derive/test_fast_form",
    "tests/generated",
    "tests/release/test_surface",
    "tests/solver/closures/test_circle",
    "tests/solver/drivers/test_direct",
    "tests/solver/drivers/test_half_range_spheres",
    "tests/solver/galerkin/test_definition",
    "tests/solver/moments",
    "tests/solver/problem/test_formulas",
    "tests/solver/problem/test_matter_input",
    "tests/solver/problem/test_reader",
    "tests/solver/radiance/test_radiance",
    "tests/solver/result/test_continuing",
    "tests/solver/result/test_timeline",
    "tests/solver/xy/test_scheme",
)

DEADLINE = 900  # seconds, after which a test counts as hung, even with every kernel to compile
GRACE = 20  # seconds for a hung test to clean up, before it is interrupted again


def pytest_collection_modifyitems(items):
    for item in items:
        if not item.nodeid.startswith(QUICK):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A background job ignores SIGINT, and the processes that a test starts would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True)
def _ends_and_leaves_no_process():
    """Fail a test at the deadline, and kill the processes that it started, however it ends."""
    earlier = set(psutil.Process().children(recursive=True))

    def kill_processes():
        for process in set(psutil.Process().children(recursive=True)) - earlier:
            with suppress(psutil.NoSuchProcess):
                # Multiprocessing's tracker serves later tests too, and ends with this process.
                if "resource_tracker import main" not in " ".join(process.cmdline()):
                    process.kill()

    def give_up(*_signal):
        kill_processes()  # first, since leaving `with Popen(...)` waits for its process
        pytest.fail(f"the test did not end within {DEADLINE} seconds")

    before = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, DEADLINE, GRACE)
    # Compiled code heeds no signal. If a test hangs there, its whole process has to end.
    faulthandler.dump_traceback_later(DEADLINE + 3 * GRACE, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)
    kill_processes()
