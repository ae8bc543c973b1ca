"""One implicit step: its data, its five stages, and the errors that they leave."""

from collections.abc import Callable
from functools import cache, partial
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


class Allowed(NamedTuple):
    """The absolute errors [cell, node] that Newton's method may leave in a step."""

    moments: Callable[[Array], Array]  # from an iterate of them
    energy: Array | float = 0.0  # of the matter
    hottest: float = 0.0  # the run's greatest temperature, which tells what counts as cold


class StageData(NamedTuple):
    """What one stage is given."""

    data: SampledData  # without an axis of time
    inertia: Array  # Δz/(γΔt) [cell, 1]. It adds to σ_a Δz, and times the known part to the source
    time: float


class Solved(NamedTuple):
    """What one stage gives."""

    unknowns: Array  # [cell, node, column]: the moments, and then the matter's energy if any
    rates: Ledger


class Trial(NamedTuple):
    """A step that has been computed, and may still be rejected."""

    moments: Array  # [cell, node, moment], before the limiter
    energy: Array  # [cell, node] of the matter, or empty
    energy_error: Array  # of the same shape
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

    def trial(self, start: Array, time: float, dt: float, allowed: Allowed) -> Trial:
        """The step from the unknowns `start` [cell, node, column] at a time.

        The first columns are the moments. With matter, its energy follows them.
        """
        size = self.closure.space.size
        means = self.on_mesh.means(time + dt * np.linspace(0, 1, _SPANS + 1))
        staged = _mapped(means, _fit_at(tuple(sdirk.STAGE_TIMES)))
        inertia = (self.mesh.widths / (sdirk.GAMMA * dt))[:, None]
        stages = [
            StageData(staged.at(number), inertia, time + fraction * dt)
            for number, fraction in enumerate(sdirk.STAGE_TIMES)
        ]
        solved: list[Solved] = []

        def solve_stage(number: int, known: Array) -> Array:
            guess = solved[-1].unknowns if solved else start
            solved.append(self._solved(stages[number], known, guess, allowed))
            return solved[-1].unknowns

        unknowns, difference = sdirk.step(start, solve_stage)
        moments = unknowns[..., :size]

        # Each error is passed through the last stage's equations. That damps what collisions damp,
        # which the embedded method does not, and shows what gets to the walls.
        last = stages[-1]
        causes = [(inertia[..., None] * difference, 0 * last.data.inflow)]  # a source and an inflow
        data_change = any(len(values) > 1 for values in means)
        if data_change:
            source, inflow = self._misfit(means, moments)
            causes.append((np.dstack([source, 0 * unknowns[..., size:]]), inflow))
        filtered = [self._filtered(last, source, inflow) for source, inflow in causes]
        errors, energy_errors = zip(*filtered, strict=True)
        missed_absorption = _worst_misfit(means.absorption) * self.closure.space.density(moments)
        weighted = (each.rates * weight for each, weight in zip(solved, sdirk.WEIGHTS, strict=True))
        return Trial(
            moments=moments,
            energy=unknowns[..., size:].reshape(len(unknowns), -1),
            energy_error=np.abs(energy_errors).sum(axis=0),
            rates=solved[-1].rates,
            mean_rates=sum(weighted, Ledger()),
            data=_mapped(means, _fit_at(tuple((CUBIC.nodes + 1) / 2))),
            errors=list(errors),
            absorption_error=float(self.mesh.total(missed_absorption)),
        )

    def _solved(self, stage: StageData, known: Array, guess: Array, allowed: Allowed) -> Solved:
        """The unknowns of a stage, from their known part."""
        data = stage.data
        system = self._system(data, stage.inertia, data.source + stage.inertia[..., None] * known)
        if self.closure.linear:
            solution = self._linear_solution(system, data.inflow)
        else:
            solve = partial(self._linear_solution, system, data.inflow)
            solution = self._iterated(solve, guess, allowed)
        return Solved(solution.moments, rates_of(self.setup, self.mesh, data, solution))

    def _filtered(
        self, stage: StageData, source: Array, inflow: Array
    ) -> tuple[NodalSolution, Array]:
        """The errors of the moments and of the energy, if any, after the last stage's equations."""
        system = self._system(stage.data, stage.inertia, source)
        return self._linear_solution(system, inflow), np.zeros(0)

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

    def _iterated(
        self,
        solve: Callable[[Array, Array | None], NodalSolution],
        guess: Array,
        allowed: Allowed,
        unsettled: Callable[[], float] = lambda: 0.0,
    ) -> NodalSolution:
        """The solution by `newton`, whose arguments these are."""
        from kershaw.solver.implicit.newton import newton

        iterated = newton(
            solve,
            self.streaming,
            self.closure,
            guess,
            allowed.moments,
            patience=_PATIENCE,
            unsettled=unsettled,
        )
        if not iterated.converged:
            raise NotConvergedError
        return iterated.solution

    def _linear_solution(
        self,
        system: System,
        inflow: Array,
        moments: Array | None = None,
        gradients: Array | None = None,
    ) -> NodalSolution:
        """The solution with this inflow [side, n], and the closure linearised at some moments.

        Without the `gradients` of its defects there, the closure is the linear one.
        """
        at = None if moments is None or gradients is None else (moments, gradients)
        return system.solve(
            wall_conditions(self.streaming, self.setup.sides, inflow, at), gradients
        )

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
