"""An implicit step of radiation and matter together.

A stage of length h = γΔt solves E_new = E* + h σ_a (ρ − B) for the matter's energy, where E* is
known from the earlier stages. Linearised about an iterate E, with β = dB/dE, the emission is
B̃ + β (E_new − E*), where B̃ = B + β (E* − E). Solving for E_new then leaves

    E_new = E* + h f σ_a (ρ − B̃),        f = 1/(1 + h σ_a β),

with Fleck's factor f. To the radiation, that is an absorption f σ_a, an isotropic scattering
(1 − f) σ_a and a source f σ_a B̃. So the linear system keeps its form, and every iterate conserves
energy. The opacity is that of the iterate. In the code, h σ_a is `absorption / stage.inertia`.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.implicit.implicit_step import Allowed, ImplicitStep, Solved, StageData
from kershaw.solver.implicit.sampled_data import DataOnMesh
from kershaw.solver.implicit.steady_equations import rates_of
from kershaw.solver.implicit.system import NodalSolution, System
from kershaw.solver.mesh.matter import Matter
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Setup

# The least residual of a first solve. It forces a second, since the opacity may still be far off.
_FIRST_RESIDUAL = 1e3


class _Exchange(NamedTuple):
    """The exchange of energy at the nodes, linearised about one iterate. Each is [cell, node]."""

    fleck: Array  # f
    reemitted: Array  # 1 − f, which is not found as a difference
    absorption: Array  # σ_a Δz of the matter
    scattering: Array  # σ_s Δz that depends on the temperature
    emission: Array  # B̃


class CoupledStep(ImplicitStep):
    """Takes moments and matter through single steps. The energy is the unknowns' last column."""

    def __init__(self, setup: Setup, on_mesh: DataOnMesh, matter: Matter) -> None:
        super().__init__(setup, on_mesh)
        self.matter = matter
        self._latest: tuple[_Exchange, System]  # of the last solve, for `_filtered`

    def _solved(self, stage: StageData, known: Array, guess: Array, allowed: Allowed) -> Solved:
        """The unknowns of a stage. The matter is iterated in the same loop as the closure."""
        known_moments, known_energy = known[..., :-1], known[..., -1]
        energy = guess[..., -1]
        changes = []  # of the energy in each solve, over the allowed one

        def solve(moments: Array, gradients: Array | None) -> NodalSolution:
            nonlocal energy
            exchange = self._linearised(stage, energy, known_energy, allowed.hottest)
            emitted = exchange.fleck * exchange.absorption * exchange.emission
            source = stage.data.source + stage.inertia[..., None] * known_moments
            system = self._coupled_system(stage, exchange, source + self._isotropic(emitted))
            self._latest = exchange, system
            solution = self._linear_solution(system, stage.data.inflow, moments, gradients)
            surplus = self.closure.space.density(solution.moments) - exchange.emission
            heated = known_energy + exchange.fleck * exchange.absorption / stage.inertia * surplus
            changes.append(abs((heated - energy) / allowed.energy).max())
            energy = heated
            return solution

        def unsettled() -> float:
            return float(changes[-1] if len(changes) > 1 else max(changes[0], _FIRST_RESIDUAL))

        solution = self._iterated(solve, guess[..., :-1], allowed, unsettled)
        # What matter absorbs stays in the balance, as its energy.
        lost = np.where(self.matter.is_there, 0.0, stage.data.absorption)
        rates = rates_of(self.setup, self.mesh, stage.data._replace(absorption=lost), solution)
        return Solved(np.dstack([solution.moments, energy]), rates)

    def _filtered(
        self, stage: StageData, source: Array, inflow: Array
    ) -> tuple[NodalSolution, Array]:
        """The errors of the moments and of the energy, after the last stage's equations."""
        exchange, system = self._latest
        of_moments, of_energy = source[..., :-1], source[..., -1]
        system.set_source(of_moments + self._isotropic(exchange.reemitted * of_energy))
        errors = self._linear_solution(system, inflow)
        absorbed = exchange.absorption * self.closure.space.density(errors.moments)
        return errors, exchange.fleck * (of_energy + absorbed) / stage.inertia

    def _linearised(
        self, stage: StageData, energy: Array, known: Array, hottest: float
    ) -> _Exchange:
        """The exchange about an iterate of the energy."""
        temperature = self.matter.temperature(energy)
        emission, slope = self.matter.emission(temperature, hottest)
        absorption, scattering = self.matter.optical_widths(temperature, hottest, stage.time)
        absorption += np.where(self.matter.is_there, stage.data.absorption.clip(0), 0.0)
        stiffness = absorption / stage.inertia * slope  # h σ_a β
        fleck = 1 / (1 + stiffness)
        return _Exchange(
            fleck=fleck,
            reemitted=stiffness * fleck,
            absorption=absorption,
            scattering=scattering,
            emission=emission + slope * (known - energy),
        )

    def _coupled_system(self, stage: StageData, exchange: _Exchange, source: Array) -> System:
        """The equations of the radiation, with the matter eliminated."""
        data = stage.data
        absorption = np.where(
            self.matter.is_there, exchange.fleck * exchange.absorption, data.absorption
        )
        collisions = self.on_mesh.collisions(
            absorption + stage.inertia, data.scattering + exchange.scattering, source
        )
        reemission = exchange.reemitted * exchange.absorption
        collisions = collisions._replace(viscosity=self._viscosity, reemission=reemission)
        return System(self.streaming, collisions, reusable=True)

    def _isotropic(self, density: Array) -> Array:
        return np.asarray(density[..., None] * self.closure.space.isotropic)
