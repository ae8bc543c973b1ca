"""The steady state by pseudo-time iteration, for models whose direct solve fails.

The speeds of a full-range nonlinear closure change sign, and Newton's iterates leave the realizable
set. So it marches, with three short cuts that physical time does not allow:

- it starts from the direct solution of P_N, on that solution's cells;
- each cell takes a step of its own, which is known as local time stepping;
- between batches, `pseudo_correction.py` takes one long implicit step.

Such a closure also has shocks, and sonic points in voids. Where those keep the residual from
falling, and only there, cells get artificial viscosity. A slab that keeps its mass must start from
its initial data and take equal steps, so it has the last short cut alone.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kershaw.errors import RunError
from kershaw.solver.closures.spherical import Spherical
from kershaw.solver.drivers import initial, steady
from kershaw.solver.drivers.direct import Direct
from kershaw.solver.drivers.march import March
from kershaw.solver.drivers.pseudo_correction import Correction
from kershaw.solver.galerkin.stepper import Galerkin
from kershaw.solver.implicit import jacobians
from kershaw.solver.mesh.grid import TINY, Mesh
from kershaw.solver.moments.basis import LEGENDRE, Array, rebased
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.planning.setup import Setup, Start
from kershaw.solver.result.state import State

# The cells.
_LINEAR_TOLERANCE = 1e-4  # of the solution of P_N: far below a full-range closure's own error
_LEAST_CELLS = 24  # across the slab, since a closure has features that P_N lacks
_PARTS_AT_ORDER_TWO = 3  # linear polynomials need more cells than the parabolas that chose them
_WALL_HALVINGS = 6  # of the cell at each wall, whose parts take up the scheme's own layer there

# The pseudo-time step, counted in explicit steps.
_RELAXATION_STEPS = 64  # in which what a correction has disturbed dies away
_FIRST_PSEUDO_STEP = 1e4  # diffusion crosses a hundred cells in it
_LONGEST_PSEUDO_STEP = 1e14  # beyond it, 1/τ is lost in rounding
_GROWTH = 4  # after a correction that helped
_CUT = 8  # after one that did not: more than the growth, so that failing by turns shortens it
_PLAIN_STEPS = 8 * _RELAXATION_STEPS  # are taken when even the shortest correction fails

# The end. While a batch cuts the residual by this factor, three more digits cost next to nothing.
_FAST_FALL = 4
_EXTRA_DIGITS = 1000
# A run has stalled after this many steps for each cell without progress, which is about one
# crossing of the slab, and may be given up after so many of those periods.
_STEPS_PER_CROSSING = 6
_LEAST_COUNTED_CELLS = 100
_MOST_STALLS = 20

# The artificial viscosity, as Δz times the rate at which nodes are drawn towards their mean.
_TROUBLED = 1 / 32  # a cell gets it if it changes by this fraction of the greatest change,
_TROUBLED_REACH = 3  # as do so many neighbours on each side, to which its waves would move
_FIRST_VISCOSITY = 0.1
_VISCOSITY_GROWTH = 8  # so that three rises take it to the most that is stable
_MOST_DIFFUSION = 0.1  # viscosity times σ_s(1 − g)Δz, so that thick cells keep their own diffusion


class PseudoTime(March):
    """Galerkin steps with implicit corrections, until the state no longer changes."""

    stepper: Galerkin

    @property
    def local_steps(self) -> bool:
        """Whether each cell takes a step of its own, which does not conserve the mass."""
        return not self.setup.keeps_mass

    def compile(self) -> None:
        """Compile the kernels of the steps, and that of the corrections."""
        super().compile()
        if not self.closure.linear:
            jacobians.compiled()

    def first_state(self) -> State:
        """The saved state or the given one, or else the steady state of P_N."""
        start = self.setup.start
        state = replace(super().first_state(), in_physical_time=not self.local_steps)
        if start.saved:
            return start.saved if state.finished else state
        if start.initial or not self.local_steps:
            return state
        linear = self._linear_solution
        known = linear.values[..., : self.closure.order + 1]
        guess = Piecewise(linear.edges, rebased(known, LEGENDRE, self.closure.basis))
        return replace(state, rows=initial.rows_on(guess, self.closure, self.mesh))

    @cached_property
    def _linear_solution(self) -> Piecewise:
        """The steady Legendre moments of P_N, on cells that resolve them."""
        odd_order = self.closure.order + 1 - self.closure.order % 2  # which has no speed of zero
        model = Spherical(odd_order)
        settings = replace(self.settings, tolerance=_LINEAR_TOLERANCE)
        degree = max(self.settings.scheme_order - 1, 2)  # the error estimate needs three terms
        direct = Direct(Setup(self.problem, model, settings, Start()), degree)
        (state,) = direct.states_after(direct.first_state())
        return state.nodes(model.space.size)

    @cached_property
    def _correction(self) -> Correction:
        """The linearised scheme."""
        return Correction(self.setup, self.mesh)

    @property
    def _adapts_cells(self) -> bool:
        """Whether the cells are chosen by the linear solution."""
        return self.local_steps and self.settings.own_cells

    def _new_mesh(self) -> Mesh:
        """The linear solution's cells, divided where a layer asks for more, and at the walls."""
        if not self._adapts_cells:
            return super()._new_mesh()
        edges, layers = self._linear_solution.edges, self.setup.layers
        degree = self.settings.scheme_order - 1
        asked = np.array([layer.cells or 0 for layer in layers.each]) / np.diff(layers.edges)
        cells_per_length = np.maximum(asked, _LEAST_CELLS / (edges[-1] - edges[0]))
        layer_of_cell = np.searchsorted(layers.edges[1:-1], edges[:-1], "right")
        parts = np.ceil(cells_per_length[layer_of_cell] * np.diff(edges))
        if degree == 1:
            parts *= _PARTS_AT_ORDER_TWO
        return Mesh.plain(edges, degree).in_parts(parts).halved_at_walls(_WALL_HALVINGS)

    def _next_state(self, old: State, rows: Array) -> State:
        """One iteration, and then the tests for its end, which replace `steady.judged`."""
        if old.viscosity.size:
            self.stepper.set_viscosity(old.viscosity)
        new = self._iterated(old, rows)

        tolerance = self.problem.steady_tolerance
        if _FAST_FALL * new.residual < old.residual:
            tolerance /= _EXTRA_DIGITS
        new = replace(new, finished=new.residual <= tolerance)

        crossing = _STEPS_PER_CROSSING * max(self.mesh.cells, _LEAST_COUNTED_CELLS)
        if not new.finished and new.step - new.least_residual_step > crossing:
            viscosity = self._raised_viscosity(new)
            if not np.array_equal(viscosity, self.stepper.viscosity):
                return _begun_anew(new, viscosity)

        is_late = new.step > _MOST_STALLS * crossing
        if not self.local_steps:
            is_late = is_late and self.clock.time(new.step) > self.settling_time
        if self._adapts_cells:
            new = self._with_realizability_warning(new)
        else:
            new = self._with_warnings(new)
        return steady.ended_if_stuck(self.setup, new, is_late)

    def _iterated(self, old: State, rows: Array) -> State:
        """A correction and some explicit steps, or those alone if the correction does not help."""
        pseudo_step = min(old.pseudo_step, _LONGEST_PSEUDO_STEP) if old.step else _FIRST_PSEUDO_STEP
        if pseudo_step < _RELAXATION_STEPS:  # even the shortest correction has failed
            return replace(self._marched(old, _PLAIN_STEPS, rows), pseudo_step=_FIRST_PSEUDO_STEP)
        if old.step:  # the first state has no residual to compare with
            trial = self._corrected(old, pseudo_step, rows)
            if trial is not None and trial.residual < old.residual:
                return replace(trial, pseudo_step=_GROWTH * pseudo_step)
        return replace(self._marched(old, _RELAXATION_STEPS, rows), pseudo_step=pseudo_step / _CUT)

    def _corrected(self, old: State, pseudo_step: float, rows: Array) -> State | None:
        """The state after a correction and the steps that follow it, or None if that blows up."""
        try:
            with np.errstate(all="ignore"):
                stepped = self.batches.advance(old, 1, np.empty_like(rows))
                corrected = self._correction.applied(
                    old, stepped, self.stepper.cell_steps(), pseudo_step, self.stepper.viscosity
                )
                return self._marched(corrected, _RELAXATION_STEPS, rows)
        except RunError:
            return None

    def _marched(self, state: State, steps: int, rows: Array) -> State:
        """The state after so many explicit steps, with the residual of the last."""
        longest = self.stepper.batch_steps
        for taken in range(0, steps - 1, longest):
            count = min(longest, steps - 1 - taken)
            state = self.batches.advance(state, count, np.empty_like(rows))
        new = self.batches.advance(state, 1, rows)
        residual = steady.residual(self.setup, state, new, self.stepper.cell_steps())
        return replace(new, residual=residual)

    def _raised_viscosity(self, state: State) -> Array:
        """The viscosity [cell], raised up to its limit around the cells that keep changing."""
        stepped = self.batches.advance(state, 1, np.empty_like(state.rows))
        moment_rows = (self.mesh.degree + 1) * self.closure.space.size
        change = abs(stepped.rows - state.rows)[:moment_rows].max(axis=0)
        window = np.ones(2 * _TROUBLED_REACH + 1)
        nearby = np.convolve(change > _TROUBLED * change.max(), window)
        troubled = nearby[_TROUBLED_REACH:-_TROUBLED_REACH] > 0

        collisions = self._correction.collisions
        thickness = collisions.scattering.max(axis=1) * collisions.transport_rates
        stable = 1 / self.mesh.element.weights[0]
        limit = np.minimum(stable, _MOST_DIFFUSION / np.maximum(thickness, TINY))

        viscosity = self.stepper.viscosity
        raised = np.maximum(_VISCOSITY_GROWTH * viscosity, _FIRST_VISCOSITY)
        return np.where(troubled, np.minimum(raised, limit), viscosity)


def _begun_anew(state: State, viscosity: Array) -> State:
    """The state with another viscosity, which makes another problem of it."""
    return replace(
        state,
        viscosity=viscosity,
        pseudo_step=_FIRST_PSEUDO_STEP,
        residual=np.inf,
        least_residual=state.residual,
        least_residual_step=state.step,
    )
