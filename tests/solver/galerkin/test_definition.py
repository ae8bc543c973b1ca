"""The compiled kernel and the linear system are two fast forms of `galerkin/definition.py`."""

import numpy as np
import pytest

import kershaw
from kershaw.solver.galerkin.definition import NodalData, WallLaw, rate
from kershaw.solver.implicit import jacobians
from kershaw.solver.implicit.responses import Collisions
from kershaw.solver.implicit.streaming import streaming_of
from kershaw.solver.implicit.system import System
from kershaw.solver.implicit.walls import wall_condition
from kershaw.solver.planning.setup import Setup, Start
from kershaw.solver.problem.settings import Settings
from support import close, slab

pytestmark = pytest.mark.filterwarnings("ignore::kershaw.ResolutionWarning")

INFLOW = {"type": "inflow", "psi": 0.8}
WALLS = {
    "vacuum and inflow": {"left": "vacuum", "right": INFLOW},
    "mirrors": {"left": "reflective", "right": {"type": "reflective", "albedo": 0.6}},
    "matt": {"left": [INFLOW, {"type": "lambertian", "albedo": 0.7}], "right": "lambertian"},
    "ghost": {"left": "vacuum", "right": "vacuum", "boundary_flux": "ghost"},
    "periodic": {"left": "periodic", "right": "periodic"},
}
MODELS = ["K2", "P3", "HK2", "HP1"]
STEP = 1e-3  # short enough to be one step, with all collisions explicit


def problem_with(walls):
    """Data that the nodes hold exactly, and a state far from the boundary of the set."""
    peaked = {"henyey_greenstein": 0.4}
    initial = "1 + sin(5*z + mu)/10 + (z > 0.5)/5"
    return slab(STEP, (0, 1), "0.5 + z", 2, 0.3, peaked, initial=initial, **WALLS[walls])


def stated(problem, closure, mesh):
    """The arguments of `rate` for that problem, and its sides and material."""
    setup = Setup(problem, closure, Settings.of(problem), Start())
    (material,) = setup.layers.materials
    z = mesh.nodes
    data = NodalData(
        widths=mesh.widths,
        absorption=0.5 + z,
        scattering=np.full(z.shape, 2.0),
        operator=np.tile(material.matrix, (mesh.cells, 1, 1)),
        source=np.tile(0.6 * closure.space.isotropic, (*z.shape, 1)),
    )
    laws = []
    for side in setup.sides:
        psi = sum(part.psi.value for part in side.parts if part.type == "inflow")
        even = side.isotropic_inflow
        laws.append(WallLaw(psi / 2 * even, side.specular, side.diffuse, even, side.kinetic))
    return data, None if problem.left.wraps else laws, setup.sides, material


def nodes_at(time, problem, closure, scheme_order):
    s = kershaw.solve(problem.replace(final_time=time), closure, cells=4, scheme_order=scheme_order)
    return s, s.state.nodes(closure.space.size).values


@pytest.mark.parametrize("scheme_order", [2, 3, 4])
@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("model", MODELS)
def test_a_step_of_the_kernel_is_a_runge_kutta_step_of_the_definition(model, walls, scheme_order):
    problem, closure = problem_with(walls), kershaw.closure(model)
    _, before = nodes_at(0, problem, closure, scheme_order)
    s, after = nodes_at(STEP, problem, closure, scheme_order)
    data, laws, _, _ = stated(problem, closure, s.state.mesh)

    c = before
    for kept in (0, 1 / 2) if scheme_order == 2 else (0, 3 / 4, 1 / 3):  # Shu and Osher's weights
        c = kept * before + (1 - kept) * (c + STEP * rate(c, closure, data, laws))
    assert s.steps == 1
    assert abs(after - before).max() > 1e-3
    close(after, c, 1e-11)


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("model", MODELS)
def test_the_linear_system_finds_the_state_whose_rate_its_source_cancels(model, walls):
    problem, closure = problem_with(walls), kershaw.closure(model)
    s, c = nodes_at(0, problem, closure, 4)
    data, laws, sides, material = stated(problem, closure, s.state.mesh)
    widths = data.widths[:, None]
    collisions = Collisions(
        absorption=data.absorption * widths,
        scattering=data.scattering * widths,
        materials=[material],
        material_of_cell=np.zeros(len(c), int),
        source=(data.source - rate(c, closure, data, laws)) * widths[..., None],
    )
    streaming = streaming_of(closure.space, closure.linear, False)
    conditions = laws and [
        wall_condition(streaming, side, law.inflow) for side, law in zip(sides, laws, strict=True)
    ]
    gradients = None
    if not closure.linear:
        gradients = jacobians.defect_gradients(closure, streaming.linear_gradient, c, 0 * c[..., 0])
    close(System(streaming, collisions).solve(conditions or [], gradients).moments, c, 1e-11)
