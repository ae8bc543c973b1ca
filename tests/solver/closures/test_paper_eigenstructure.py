"""Each statement of the paper's section on eigenvalues and characteristic fields."""

import numpy as np
import pytest

import kershaw
from support import close

K1, K2, M1, MONREAL = map(kershaw.closure, ["K1", "K2", "M1", "K2-monreal"])
PHI = np.linspace(-1, 1, 41)
INNER = PHI[1:-1]


def first(phi1):
    return np.stack(np.broadcast_arrays(1.0, phi1), axis=-1)


def second(phi1, height):
    """States from the lower boundary, at height 0, to the upper one, at height 1."""
    return np.stack(np.broadcast_arrays(1.0, phi1, phi1**2 + height * (1 - phi1**2)), axis=-1)


INSIDE = second(INNER, np.linspace(0.05, 0.95, 10)[:, None])


def test_k1_eigenvalues():
    root = np.sqrt(3 - 2 * PHI**2)
    close(K1.eigenvalues(first(PHI)), np.c_[2 * PHI - root, 2 * PHI + root] / 3, 1e-14)


def test_k1_eigenvalues_stay_apart_in_a_beam_where_those_of_m1_merge():
    close(K1.eigenvalues([[1, 1], [1, -1]]), [[1 / 3, 1], [-1, -1 / 3]], 1e-14)
    close(M1.eigenvalues([[1, 0.999], [1, -0.999]]), [[1, 1], [-1, -1]], 4e-3)


def test_only_one_k1_field_vanishes_at_each_end():
    fields = K1.characteristic_fields(3 * first(PHI))
    close(fields[:, 0], -2 / 27 * (2 * PHI + (3 - PHI**2) / np.sqrt(3 - 2 * PHI**2)), 1e-13)
    close(3 * fields[[0, -1]], [[0, 8 / 9], [-8 / 9, 0]], 1e-13)


def test_k1_fields_are_monotonic_and_those_of_m1_are_not():
    assert (np.diff(K1.characteristic_fields(first(PHI)), axis=0) < 0).all()
    slopes = np.diff(M1.characteristic_fields(first(INNER)), axis=0)
    assert (slopes.min(axis=0) < 0).all()
    assert (slopes.max(axis=0) > 0).all()


def test_k2_on_the_lower_boundary():
    u = second(INNER, 0)
    close(K2.jacobian(u)[:, 2], np.c_[0 * INNER, -(INNER**2), 2 * INNER], 1e-13)
    close(K2.eigenvalues(u), np.sort(np.c_[0 * INNER, INNER, INNER]), 1e-7)  # a double root
    close(K2.eigenvalues([1, 0, 0]), 0, 1e-15)


def test_k2_on_the_upper_boundary():
    u = second(INNER, 1)
    close(K2.jacobian(u)[:, 2], np.tile([0, 1, 0], (len(u), 1)), 1e-13)
    close(K2.eigenvalues(u), np.tile([-1, 0, 1], (len(u), 1)), 1e-13)


def test_k2_eigenvalues_jump_at_the_corners_which_take_the_limit_midway_between_the_bounds():
    close(K2.eigenvalues(second(1 - 1e-6, np.array([0, 1]))), [[0, 1, 1], [-1, 0, 1]], 2e-6)
    close(K2.eigenvalues([1, 1, 1]), [-(0.5**0.5), 0.5**0.5, 1], 1e-15)
    close(K2.eigenvalues([1, 1, 1]), K2.eigenvalues(second(1 - 1e-6, 0.5)), 2e-6)


def test_k2_fields_vanish_where_the_paper_says():
    lower, upper = (K2.characteristic_fields(second(INNER, height)) for height in (0, 1))
    close(lower[INNER <= 0, 0], 0, 1e-7)
    close(lower[INNER >= 0, 2], 0, 1e-7)
    close(lower[:, 1], 0, 1e-7)
    close(upper[:, [0, 2]], 0, 1e-11)
    close(K2.characteristic_fields(second(0, np.linspace(0, 1, 9)))[:, 1], 0, 1e-13)


def test_k2_fields_tend_to_zero_where_eigenvalues_merge():
    fields = K2.characteristic_fields(second(INNER[INNER < -0.1], 1e-10))
    close(fields[:, :2], 0, 1e-4)


def test_k2_fields_vanish_nowhere_else():
    fields, off_axis = K2.characteristic_fields(INSIDE), abs(INNER) > 1e-9
    assert (fields[..., 0] < 0).all()
    assert (fields[..., 2] > 0).all()
    assert (fields[..., 1] * INNER > 0)[:, off_axis].all()
    assert (K2.characteristic_fields(second(INNER[INNER > 0.01], 0))[:, 0] < 0).all()
    assert (K2.characteristic_fields(second(INNER[off_axis], 1))[:, 1] != 0).all()


@pytest.mark.parametrize("u", [[1, 0, 0], [1, 0, 1]])
def test_contrary_to_the_paper_all_three_k2_fields_vanish_at_two_states(u):
    close(K2.characteristic_fields(u), 0, 1e-13)


def test_the_third_k2_field_is_skew_symmetric_to_the_first():
    fields = K2.characteristic_fields(INSIDE)
    close(fields[..., 2], -fields[:, ::-1, 0], 1e-11)


def test_monreals_k2_is_linearly_degenerate_and_continuous_at_the_corners():
    close(MONREAL.next_moment(2 * INSIDE), 2 * INSIDE[..., 1] * INSIDE[..., 2], 1e-14)
    close(MONREAL.characteristic_fields(INSIDE), 0, 1e-9)
    close(MONREAL.eigenvalues(second(0.999, np.array([0.2, 0.9]))), [[-1, 1, 1]] * 2, 2e-3)


@pytest.mark.parametrize("height", [0, 1])
def test_monreals_k2_equals_k2_on_the_boundary(height):
    close(MONREAL.next_moment(second(PHI, height)), K2.next_moment(second(PHI, height)), 1e-14)
