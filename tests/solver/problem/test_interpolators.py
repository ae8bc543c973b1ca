"""Each of SciPy's interpolators is read rightly, and is never extrapolated in silence."""

import numpy as np
import pytest
from scipy import interpolate

import kershaw
from support import close, slab

pytestmark = pytest.mark.filterwarnings("error::kershaw.DataWarning")

Z = np.linspace(0, 1, 9)
KNOTS = np.arange(-2, 7) / 4  # a quadratic B-spline on them holds from 0 to 1
LINE = interpolate.BSpline(KNOTS, 1 + (KNOTS[1:-2] + KNOTS[2:-1]) / 2, 2)  # 1 + z
T_GRID, Z_GRID = np.meshgrid(Z, Z, indexing="ij")
POINTS = np.column_stack([T_GRID.ravel(), Z_GRID.ravel()])
PLANE = 1 + Z_GRID

# All of these are 1 + z, given from 0 to 1.
OF_Z = {
    "BSpline": LINE,
    "PPoly": interpolate.PPoly.from_spline(LINE),
    "clamped PPoly": interpolate.PPoly.from_spline(interpolate.splrep(Z, 1 + Z)),
    "BPoly": interpolate.BPoly.from_power_basis(interpolate.PPoly.from_spline(LINE)),
    "CubicSpline": interpolate.CubicSpline(Z, 1 + Z),
    "UnivariateSpline": interpolate.UnivariateSpline(Z, 1 + Z),
    "interp1d": interpolate.interp1d(Z, 1 + Z, fill_value="extrapolate"),
    "Krogh": interpolate.KroghInterpolator([0, 1], [1, 2]),
    "Barycentric": interpolate.BarycentricInterpolator([0, 1], [1, 2]),
    "Rbf": interpolate.Rbf(Z, 1 + Z, function="linear"),
    "RBFInterpolator": interpolate.RBFInterpolator(Z[:, None], 1 + Z),
    "NdBSpline": interpolate.NdBSpline((KNOTS,), LINE.c, 2),
    "NdPPoly": interpolate.NdPPoly(np.ones((2, 1)), (np.array([0.0, 1.0]),)),
    "grid": interpolate.RegularGridInterpolator((Z,), 1 + Z, bounds_error=False, fill_value=None),
}
for name in "AAA", "FloaterHormannInterpolator":
    if hasattr(interpolate, name):  # from SciPy 1.15 on
        OF_Z[name] = getattr(interpolate, name)(Z, 1 + Z)


@pytest.mark.parametrize("name", OF_Z)
def test_an_interpolator_is_a_depth_profile_that_warns_beyond_its_range(name):
    solution = kershaw.solve(slab("steady", sigma_a=OF_Z[name], left="beam"), "HP1")
    close(solution.transmittance, np.exp(-1.5), rtol=1e-10)
    with pytest.warns(kershaw.DataWarning, match="sigma_a: .*from 0 to 1, .*z from 0 to 1.2,"):
        slab(z=(0, 1.2), sigma_a=OF_Z[name])


@pytest.mark.parametrize(
    "plane",
    [
        interpolate.LinearNDInterpolator(POINTS, PLANE.ravel(), rescale=True),
        interpolate.CloughTocher2DInterpolator(POINTS, PLANE.ravel(), tol=1e-12),
        interpolate.NearestNDInterpolator(POINTS, PLANE.ravel(), rescale=True),
        interpolate.RBFInterpolator(POINTS, PLANE.ravel()),
        interpolate.Rbf(*POINTS.T, PLANE.ravel()),
        interpolate.NdBSpline((KNOTS, KNOTS), np.tile(LINE.c, (6, 1)), 2),
        interpolate.RectBivariateSpline(Z, Z, T_GRID * PLANE).partial_derivative(1, 0),
    ],
    ids=lambda plane: type(plane).__name__,
)
def test_an_interpolator_of_two_variables_takes_t_and_then_z(plane):
    sigma_a = slab(sigma_a=plane).layers[0].sigma_a
    close(sigma_a.whole.evaluate({"t": Z[:, None], "z": Z}), PLANE, 1e-8)
    with pytest.raises(kershaw.ProblemError, match=r"name its variables.* t, z, mu"):
        slab(source=plane)


@pytest.mark.parametrize(
    "profile",
    [
        interpolate.CubicSpline([0, 0.25, 0.5], [1, 2, 1], bc_type="periodic"),
        interpolate.interp1d([0, 0.5], [1, 2], bounds_error=False, fill_value=0),
        interpolate.PPoly(np.array([np.arange(8.0), np.ones(8)]), Z),
    ],
)
def test_an_interpolator_that_holds_everywhere_is_not_warned_of(profile):
    assert not list(slab(sigma_a=profile).data_warnings())


@pytest.mark.parametrize(
    ("data", "place"),
    [
        ({"z": (0, 1.2), "sigma_a": LINE}, "layer 1: sigma_a"),
        ({"z": (0, 1.2), "initial": LINE}, "initial: psi"),
        ({"final_time": 1.2, "left": {"type": "beam", "current": LINE}}, "left: current"),
        ({"right": {"type": "inflow", "psi": LINE}}, "right: psi"),
        (
            {"scattering": {"kernel": interpolate.RectBivariateSpline(Z, Z, 0.5 + 0 * PLANE)}},
            "layer 1: scattering",
        ),
    ],
)
def test_the_warning_of_extrapolation_stays_with_the_run(data, place, tmp_path):
    with pytest.warns(kershaw.DataWarning, match="extrapolates"):
        problem = slab(**data)
    with pytest.warns(kershaw.DataWarning, match="extrapolates"):
        solution = kershaw.solve(problem, "P1", cells=40)
    solution.save(tmp_path / "run.nc")
    (warning,) = kershaw.load(tmp_path / "run.nc").warnings
    assert warning.startswith(f"{place}: an interpolator is given from 0 to 1")
    assert solution.warnings == (warning,)
