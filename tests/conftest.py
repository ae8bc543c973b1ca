import os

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

# The tests that start compilers and processes, or converge runs in time, by the start of their ids.
SLOW = (
    "tests/accuracy/test_cells",
    "tests/accuracy/test_verifying",
    "tests/derive/test_render",
    "tests/public/test_cli",
    "tests/public/test_docs.py",
    "tests/public/test_export",
    "tests/public/test_gallery",
    "tests/public/test_mishaps",
    "tests/public/test_studies",
    "tests/public/test_workers",
    "tests/solver/closures/test_spatial",
    "tests/solver/kernels/test_cache",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW):
            item.add_marker(pytest.mark.slow)
