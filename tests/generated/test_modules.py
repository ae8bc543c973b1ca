import importlib

import numpy as np
import pytest

from kershaw.generated import looped
from support import close, exact_cases, rational_state


@pytest.mark.parametrize("order", range(1, 13))
def test_unrolled_and_looped_modules_match_the_definition(order):
    u, expected = exact_cases(order)
    for module in importlib.import_module(f"kershaw.generated.k{order}"), looped:
        close(module.next_moment(u), expected, 1e-11)
        close(module.flux(u), np.column_stack([u[:, 1:], expected]), 1e-11)


@pytest.mark.parametrize("order", [1, 2, 7, 12])
@pytest.mark.parametrize(
    "name",
    ["bounds", "jacobian", "eigenvalues", "eigenvectors", "characteristic_fields", "distribution"],
)
def test_unrolled_and_looped_modules_agree(order, name):
    u = np.array([rational_state(order, seed) for seed in range(3)], dtype=float)
    module = importlib.import_module(f"kershaw.generated.k{order}")
    close(getattr(module, name)(u), getattr(looped, name)(u), 1e-7, 1e-7)
