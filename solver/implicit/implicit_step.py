"""One implicit step: its data, its five stages, and the errors that they leave."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kershaw.solver.implicit import sdirk
from kershaw.solver.implicit.sampled_data import DataOnMesh, SampledData
from kershaw.solver.implicit.steady_equations import rates_of
from kershaw.solver.implicit.streaming import streaming_of
from kershaw.solver.implicit.system import NodalSolution, System
from kershaw.solver.implicit.walls import wall_conditions
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Setup
from kershaw.solver.result.cubics import CUBIC
from kershaw.solver.result.ledger import Ledger

# Within a step, data are the cubic that best fits their exact means over so many equal spans. So
# the step lets in exactly what is prescribed, and a pulse anywhere in it shows as a misfit.
_SPANS = 6
_PATIENCE = 3  # of Newton's method: a shorter step is a surer cure than more iterations
_WALL_VISCOSITY = 1e3  # so large that all nodes of the cell stay at its mean


class Trial(NamedTuple):
    """A step that has been computed, and may still be rejected."""

    moments: Array  # [cell, node, moment], before the limiter
    rates: Ledger  # at its end
    mean_rates: Ledger
    data: SampledData  # at the nodes of a cubic in time
    errors: list[NodalSolution]  # of the method, and of the data's fit if they change
    absorption_error: float  # by which the fit of σ_a may miss the rate of absorption


class NotConvergedError(Exception):
    """Newton's method has failed in a stage, so the step must be shorter."""


def viscous_walls(setup: Setup) -> bool:
    """Whether the cells at the walls are made first order, by artificial viscosity.

    A wall prescribes more fluxes than a full-range model has entering waves. The node there makes
    up for that by an extreme state, at which Newton's method cycles. A cell's mean does not.
    """
    return setup.has_sonic_points and any(side.kinetic or side.ghost for side in setup.sides)


class ImplicitStep:
    """Takes moments through single steps on one mesh."""

    def __init__(self, setup: Setup, on_mesh: DataOnMesh) -> None:
        self.setup = setup
        self.closure = setup.closure
        self.on_mesh = on_mesh
        self.mesh = on_mesh.mesh
        # The last argument is `upwind`: the faces keep the flux of the explicit steps.
        self.streaming = streaming_of(self.closure.space, self.closure.linear, False)
        self._factorised: tuple[bytes, System] | None = None  # with the data of its matrix
        self._viscosity = np.zeros(self.mesh.cells)
        if viscous_walls(setup):
            self._viscosity[[0, -1]] = _WALL_VISCOSITY

    def trial(self, start: Array, time: float, dt: float, allowed: Array) -> Trial:
        """The step from the moments `start` [cell, node, moment] at a time.

        Newton's method may leave the absolute error `allowed` [cell, node].
        """
        means = self.on_mesh.means(time + dt * np.linspace(0, 1, _SPANS + 1))
        staged = _mapped(means, _fit_at(tuple(sdirk.STAGE_TIMES)))
        # Δz/(γΔt) [cell, 1]. It adds to σ_a Δz, and times a stage's known part to the source.
        inertia = (self.mesh.widths / (sdirk.GAMMA * dt))[:, None]
        latest = start  # the stage before, which is the guess for Newton's method
        rates = []  # the ledger of each stage

        def solve_stage(stage: int, known: Array) -> Array:
            nonlocal latest
            data = staged.at(stage)
            system = self._system(data, inertia, data.source + inertia[..., None] * known)
            solution = self._solved(system, data.inflow, latest, allowed)
            rates.append(rates_of(self.setup, self.mesh, data, solution))
            latest = solution.moments
            return latest

        moments, difference = sdirk.step(start, solve_stage)

        # Each error is passed through the last stage's equations. That damps what collisions damp,
        # which the embedded method does not, and shows what gets to the walls.
        last = staged.at(-1)
        causes = [(inertia[..., None] * difference, 0 * last.inflow)]  # each a source and an inflow
        data_change = any(len(values) > 1 for values in means)
        if data_change:
            causes.append(self._misfit(means, moments))
        errors = [
            self._linear_response(self._system(last, inertia, source), inflow)
            for source, inflow in causes
        ]
        missed_absorption = _worst_misfit(means.absorption) * self.closure.space.density(moments)
        weighted = (rate * weight for rate, weight in zip(rates, sdirk.WEIGHTS, strict=True))
        return Trial(
            moments=moments,
            rates=rates[-1],
            mean_rates=sum(weighted, Ledger()),
            data=_mapped(means, _fit_at(tuple((CUBIC.nodes + 1) / 2))),
            errors=errors,
            absorption_error=float(self.mesh.total(missed_absorption)),
        )

    def _system(self, data: SampledData, inertia: Array, source: Array) -> System:
        """The equations of a stage. Their factorisation is kept while Δt and σ stay the same.

        It is then the same object as before, so solve it before asking for another source.
        """
        absorption = data.absorption + inertia
        key = absorption.tobytes() + data.scattering.tobytes()
        if self._factorised is None or self._factorised[0] != key:
            self._factorised = None  # to free its memory first
            collisions = self.on_mesh.collisions(absorption, data.scattering, 0 * source)
            collisions = collisions._replace(viscosity=self._viscosity)
            self._factorised = key, System(self.streaming, collisions, reusable=True)
        _, system = self._factorised
        system.set_source(source)
        return system

    def _solved(self, system: System, inflow: Array, guess: Array, allowed: Array) -> NodalSolution:
        """The solution of a stage with the model's own closure."""
        if self.closure.linear:
            return self._linear_response(system, inflow)

        from kershaw.solver.implicit.newton import newton

        def solve(moments: Array, gradients: Array) -> NodalSolution:
            sides = self.setup.sides
            walls = wall_conditions(self.streaming, sides, inflow, (moments, gradients))
            return system.solve(walls, gradients)

        iterated = newton(
            solve, self.streaming, self.closure, guess, lambda _moments: allowed, patience=_PATIENCE
        )
        if not iterated.converged:
            raise NotConvergedError
        return iterated.solution

    def _linear_response(self, system: System, inflow: Array) -> NodalSolution:
        """The solution of a system with the linear closure, and this inflow [side, n]."""
        return system.solve(wall_conditions(self.streaming, self.setup.sides, inflow))

    def _misfit(self, means: SampledData, moments: Array) -> tuple[Array, Array]:
        """A source and an inflow as large as the worst that the cubics miss of the data."""
        space = self.closure.space
        source = _worst_misfit(space.density(means.source))[..., None] * space.isotropic
        source = source + _worst_misfit(means.absorption)[..., None] * moments
        anisotropic = moments - space.density(moments)[..., None] * space.isotropic
        source = source + _worst_misfit(means.scattering)[..., None] * anisotropic
        current = _worst_misfit(means.inflow).max(axis=1, keepdims=True)
        return source, current * self.setup.sides[0].isotropic_inflow


def _mapped(means: SampledData, matrix: Array) -> SampledData:
    """The data after a matrix has been applied along the time of all those that change."""
    return SampledData(
        *(values if len(values) == 1 else np.tensordot(matrix, values, 1) for values in means)
    )


def _worst_misfit(means: Array) -> Array:
    """The greatest difference of means [span, ...] from those of their cubic."""
    if len(means) == 1:
        return np.zeros(means.shape[1:])
    fitted = np.tensordot(_legendre_means() @ _least_squares(), means, 1)
    return np.asarray(abs(means - fitted).max(axis=0))


@cache
def _legendre_means() -> Array:
    """[span, j]: the mean of each Legendre polynomial of the step over each of its spans."""
    edges = np.linspace(-1, 1, _SPANS + 1)
    integrals = legendre.legval(edges, legendre.legint(np.eye(CUBIC.degree + 1)))
    return np.asarray((np.diff(integrals) / np.diff(edges)).T)


@cache
def _least_squares() -> Array:
    """[j, span]: from the means over the spans to the Legendre terms of their cubic."""
    return np.asarray(np.linalg.pinv(_legendre_means()))


@cache
def _fit_at(fractions: tuple[float, ...]) -> Array:
    """[point, span]: from the means over the spans to their cubic at fractions of the step."""
    return np.asarray(
        legendre.legvander(2 * np.array(fractions) - 1, CUBIC.degree) @ _least_squares()
    )
