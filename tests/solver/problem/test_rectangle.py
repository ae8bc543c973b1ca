"""Problems in x and y: what they accept, what they refuse, and how they are stored."""

import json
import pickle

import numpy as np
import pytest

import kershaw
from kershaw import Problem2D, ProblemError
from kershaw.solver.problem.reader import problem_of

FILE = """
Geometry = "XY"
x = [0, 2]
y = [0, "1/2"]
final_time = 3
cells = [40, 10]
levels = "Flat"

[[region]]
sigma_s = 1
scattering = { henyey_greenstein = 0.7 }

[[region]]
name = "lamp"
where = "x < 1 and not y < 0.2"
source = "exp(-t)"

[[top]]
type = "beam"

[[top]]
type = "lambertian"
albedo = 0.5
"""


def square(**keys):
    return Problem2D(**{"x": (0, 1), "y": (0, 1), "final_time": 1, **keys})


def read(tmp_path, text):
    path = tmp_path / "room.toml"
    path.write_text(text)
    return kershaw.read_problem(path)


def test_a_file_gives_the_problem_of_its_geometry(tmp_path):
    room = read(tmp_path, FILE)
    assert (room.name, room.y, room.cells, room.levels) == ("room", (0, 0.5), (40, 10), "flat")
    assert (room.sets_cells, room.sets_model, room.model) == (True, False, "K8")
    assert [name for name, _ in room.sides] == ["left", "right", "bottom", "top"]
    assert [(side, beam.angle) for side, beam in room.beams] == [("top", 270)]
    assert room.top.leak == 0.5
    assert problem_of(json.loads(json.dumps(room.table()))) == room


def test_a_slab_may_name_its_geometry_and_stores_nothing_of_it(tmp_path):
    text = "final_time = 1\n[[layer]]\nz = [0, 1]"
    named = read(tmp_path, f'geometry = "slab"\n{text}')
    assert named == read(tmp_path, text)
    assert "geometry" not in named.table() | named.physics()


def test_a_problem_in_the_wrong_geometry_is_pointed_to_the_right_one(tmp_path):
    with pytest.raises(ProblemError, match=r'x: a slab has no such key.*geometry = "xy"'):
        read(tmp_path, FILE.replace('Geometry = "XY"', ""))
    with pytest.raises(ProblemError, match="unknown geometry 'xyz': did you mean 'xy'"):
        read(tmp_path, FILE.replace("XY", "xyz"))
    with pytest.raises(ProblemError, match=r"kershaw.Problem2D"):
        kershaw.Problem(geometry="xy")
    with pytest.raises(ProblemError, match=r"geometry: a slab is made by kershaw.Problem"):
        square(geometry="slab")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x": (1, 1)}, "x: the range .* is empty"),
        ({"y": (1, 0)}, "y: the range .* is reversed"),
        ({"y": 1}, "y: expected a start and an end"),
        ({"left": "periodic"}, "left: type: one side alone"),
        ({"left": "periodic", "right": "periodic", "top": "periodic"}, "top: type: one side alone"),
        ({"left": {"type": "beam", "angle": 120}}, "left: angle: .* points out"),
        ({"top": ["reflective", {"type": "beam", "angle": 90}]}, "top: part 2: angle: .* out"),
        ({"bottom": {"type": "beam", "angle": 180}}, "bottom: angle: .* runs along"),
        ({"left": {"type": "beam", "mu": 0.5}}, "left: mu: only a slab"),
        ({"left": {"type": "inflow", "psi": "1 + mu"}}, "left: psi: unknown name 'mu'"),
        ({"left": {"type": "inflow", "psi": "y - 0.5"}}, "left: psi: .* negative at y = 0"),
        ({"layer": [{"z": (0, 1)}]}, "layer: only slabs"),
        ({"scheme_order": 2}, "scheme_order: only slabs"),
        ({"initial": {"point_mass": {"z": 0}}}, "initial: point_mass: only slabs"),
        ({"initial": "exp(-t)"}, "initial: psi: this cannot depend on t"),
        ({"model": "HK4"}, "model: unknown model 'HK4' in two dimensions"),
        ({"model": "auto"}, "model: unknown model 'auto' in two dimensions"),
        ({"levels": 0}, "levels.* from 1 to 64"),
        ({"levels": 65}, "levels.* from 1 to 64"),
        ({"levels": "round"}, 'levels.*"flat"'),
        ({"cells": (1, 2, 3)}, "cells.* one number.* or two"),
        ({"cells": (10, 2.5)}, "cells must be a whole number"),
        ({"final_time": "steady", "regions": {"source": "t"}}, "region 1: source: .* steady"),
        ({"final_time": "steady", "regions": {"source": lambda t: t}}, "region 1: .* steady"),
    ],
)
def test_a_bad_problem_is_refused_by_its_key(keys, message):
    with pytest.raises(ProblemError, match=message):
        square(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x": (0.5, 0.2)}, "x: the range .* is reversed"),
        ({"x": (2, 3)}, "x: .* lies outside"),
        ({"y": (0.5, 1.001)}, "y: .* lies partly outside"),
        ({"z": (0, 1)}, "z: only the layers of a slab"),
        ({"sigma_a": "1 + t"}, "sigma_a: this cannot depend on t"),
        ({"sigma_s": lambda t, y: t}, "sigma_s: this cannot depend on t"),
        ({"sigma_s": {"t": [0, 1], "values": [1, 2]}}, "sigma_s: this cannot depend on t"),
        ({"where": "x < t"}, "where: this cannot depend on t"),
        ({"where": "x < 1", "sigma_a": {"x": [0, 0.5], "values": [1, 2]}}, "sigma_a: the table"),
        ({"scattering": "laplace-beltrami"}, "scattering: only slabs"),
        ({"scattering": {"mixture": [[1, {"kernel": "0.5"}]]}}, "scattering: only slabs"),
        ({"sigma_a": np.ones(4)}, r"sigma_a: .* two axes .* \(4,\)"),
        ({"source": np.ones((2, 2, 2))}, r"source: .* two axes .* \(2, 2, 2\)"),
        ({"source": [[1, 2], [3]]}, "source: the rows of the array differ"),
        ({"sigma_a": np.array([[1, -1]])}, r"sigma_a: the value -1 at \[0, 1\]"),
        ({"sigma_a": np.array([[np.nan]])}, "sigma_a: the value nan"),
        ({"sigma_a": np.ma.masked_equal([[1, 2]], 2)}, "sigma_a: .* masked"),
    ],
)
def test_a_bad_region_is_refused_by_its_number_and_key(keys, message):
    with pytest.raises(ProblemError, match=f"region 2: {message}"):
        square(regions=[{}, keys])


def test_a_region_may_pass_the_rectangle_by_rounding():
    assert square(x=(0, 0.3), regions={"x": (0.1, 0.1 + 0.2)}).regions[0].x[1] > 0.3


def test_arrays_are_copied_compared_pickled_and_stored():
    values = np.random.default_rng(1).random((3, 2))
    problem = square(regions={"sigma_a": values, "where": values > 0.5}, initial=values)
    original = values.tolist()
    values[0, 0] = 7
    assert problem.table()["regions"][0]["sigma_a"] == original
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert Problem2D(**json.loads(json.dumps(problem.table()))) == problem
    assert problem.replace(cells=6, levels=2).physics() == problem.physics()
    assert problem.replace(initial=values).physics() != problem.physics()


def test_an_array_that_names_its_axes_is_read_by_them():
    import xarray

    image = xarray.DataArray([[1.0, 2.0], [3.0, 4.0]], dims=("y", "x"))
    assert square(initial=image).table()["initial"]["psi"] == [[1, 3], [2, 4]]
