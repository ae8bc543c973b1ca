"""The two drivers for problems with matter: implicit steps, and radiative equilibrium."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kershaw.errors import ConvergenceWarning
from kershaw.solver.drivers.direct import Attempt, Direct
from kershaw.solver.drivers.implicit_march import ImplicitMarch
from kershaw.solver.implicit.coupled_step import CoupledStep
from kershaw.solver.implicit.error import allowed_error
from kershaw.solver.implicit.implicit_step import Trial
from kershaw.solver.implicit.progress import Progress
from kershaw.solver.implicit.responses import Collisions
from kershaw.solver.implicit.sampled_data import DataOnMesh
from kershaw.solver.implicit.step_control import CoupledControl
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.mesh.matter import Matter
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.planning.setup import Setup
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.state import State

_PATIENCE = 20  # solves that do not halve the change of the density, before equilibrium is given up


class CoupledMarch(ImplicitMarch):
    """Implicit steps of radiation and matter."""

    @cached_property
    def matter(self) -> Matter:
        """The matter on the run's cells."""
        return Matter(self.problem, self.mesh)

    @cached_property
    def control(self) -> CoupledControl:
        """The errors that steps may have."""
        return CoupledControl(self.setup, self.stepper.on_mesh, self.matter, self._at_start())

    def _stepper(self, on_mesh: DataOnMesh) -> CoupledStep:
        return CoupledStep(self.setup, on_mesh, self.matter)

    def _at_start(self) -> State:
        state = replace(super()._at_start(), energy=self.matter.initial_energy())
        return replace(state, initial_energy=state.matter_energy)

    def _unknowns(self, state: State) -> Array:
        return np.dstack([super()._unknowns(state), state.energy])

    def _accepted(self, old: State, trial: Trial, dt: float, clock: Clock) -> State:
        energy = self.matter.non_negative(trial.energy)
        self.matter.require_in_range(energy, slack=self.control.allowed_in_energy(energy))
        return replace(super()._accepted(old, trial, dt, clock), energy=energy)

    def _with_snapshot(self, state: State, then: State) -> State:
        temperature = self.matter.temperature_over(then.energy, self.grid.edges)
        state = replace(state, temperature_snapshots=(*state.temperature_snapshots, temperature))
        return super()._with_snapshot(state, then)


class RadiativeEquilibrium(Direct):
    """Radiative equilibrium, in which matter emits all that it absorbs, so that B = ρ.

    Its σ_a then acts as an isotropic scattering. The direct solve is repeated with the opacity of
    the last density, until that stays the same. The first solve omits opacities that depend on T.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._density: Piecewise | None = None  # of the last solve
        self._has_settled = False

    def _solve(self) -> Attempt:
        progress, solves = Progress(_PATIENCE), 0
        while True:
            attempt = super()._solve()
            solves += attempt.solves
            mesh, moments = attempt.equations.mesh, attempt.solution.moments
            density = self.space.density(moments)
            allowed = allowed_error(self.space, moments, self.settings.tolerance).max(axis=1)
            change = (abs(density - self._density_on(mesh)).max(axis=1) / allowed).max()
            self._has_settled = change <= 1
            if self._has_settled or progress.has_stalled(change):
                return attempt._replace(solves=solves)
            self._density = Piecewise(mesh.edges, density[..., None])
            self.first_edges = mesh.edges

    def _density_on(self, mesh: Mesh) -> Array:
        """The last density at the nodes [cell, node] of a mesh, or zero if there is none yet."""
        return self._density.on(mesh.nodes)[..., 0] if self._density else 0 * mesh.nodes

    def _collisions(self, mesh: Mesh, given: Collisions) -> Collisions:
        matter = Matter(self.problem, mesh)
        absorption = np.where(matter.is_there, given.absorption, 0.0)
        scattering = given.scattering
        if self._density and self._density.values.max() > 0:
            temperature = matter.radiation_temperature(self._density_on(mesh))
            hottest = float(matter.radiation_temperature(self._density.values.max()))
            more_absorption, more_scattering = matter.optical_widths(temperature, hottest, time=0.0)
            absorption = absorption + more_absorption
            scattering = scattering + more_scattering
        lost = np.where(matter.is_there, 0.0, given.absorption)
        return given._replace(absorption=lost, scattering=scattering, reemission=absorption)

    def _final_state(self, state: State, attempt: Attempt) -> State:
        state = super()._final_state(state, attempt)
        matter = Matter(self.problem, state.mesh)
        density = self.space.density(state.nodes(self.space.size).values)
        energy = matter.energy(matter.radiation_temperature(density))
        matter.require_in_range(energy, slack=self.settings.tolerance * energy + TINY)
        state = replace(state, energy=energy)
        if self._has_settled:
            return state
        reason = "the opacity and the temperature have not settled, so this is no true equilibrium"
        return state.warned(ConvergenceWarning(f"{reason}: give a final_time"))
