"""Marching to a steady state by a short cut, for models whose direct solve fails.

The speeds of a full-range nonlinear closure change sign, and Newton's iterates leave the realizable
set. So it marches, but from the direct solution of P_N, and each cell with a step of its own. After
each round, one long implicit step of the linearised scheme removes the residual that marching is
slow to: that of diffusion, and of particles that hardly move.

Such a closure also has shocks, and sonic points in voids. Where those keep a run from settling, and
only there, cells get some viscosity.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from kershaw.errors import RunError
from kershaw.solver.closures import outflow
from kershaw.solver.closures.spherical import Spherical
from kershaw.solver.drivers import initial, steady
from kershaw.solver.drivers.base import Start
from kershaw.solver.drivers.direct import Direct, condition
from kershaw.solver.drivers.march import March
from kershaw.solver.galerkin.stepper import Galerkin
from kershaw.solver.implicit import jacobians
from kershaw.solver.implicit.system import Collisions, Streaming, System, streaming
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import CellData
from kershaw.solver.moments.basis import LEGENDRE, Array, rebased
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.result.state import State, as_rows

_LEAST_CELLS = 24
_WALL_CELLS = 6  # halvings of the cell at a wall, which take up the scheme's own layer there
_SHORT = 64  # steps, in which what a correction has disturbed dies away
_FIRST_HORIZON, _LONGEST = 1e4, 1e14  # steps
_MOST_DIFFUSION = 0.1  # viscosity times σ_s(1 − g)Δz, so that thick cells keep their own diffusion


class PseudoTime(March):
    """A slab that keeps its mass starts from its initial data, and takes equal steps."""

    stepper: Galerkin

    @property
    def local(self) -> bool:  # type: ignore[override]
        """Steps of their own would not conserve the mass."""
        return not self.keeps_mass

    @cached_property
    def flow(self) -> Streaming:
        """The fluxes of the linearised scheme."""
        return streaming(self.closure.space, self.closure.linear, False)

    @cached_property
    def _linear(self) -> State:
        """The steady state of P_N, on cells that resolve it."""
        settings, model = replace(self.settings, tolerance=1e-4), Spherical(self.closure.order | 1)
        direct = Direct(
            self.problem, model, settings, Start(), max(self.settings.scheme_order - 1, 2)
        )
        return next(direct.rounds(direct.start()))

    def _mesh(self) -> Mesh:
        if not (self.local and self.settings.own_cells):
            return super()._mesh()
        edges, layers, degree = (
            self._linear.mesh.edges,
            self.layers.edges,
            self.settings.scheme_order - 1,
        )
        asked = np.array([layer.cells or 0 for layer in self.layers.each]) / np.diff(layers)
        wanted = np.maximum(asked, _LEAST_CELLS / (layers[-1] - layers[0]))
        wanted = wanted[np.searchsorted(layers[1:-1], edges[:-1], "right")] * np.diff(edges)
        ends = np.r_[0, np.cumsum(np.ceil(wanted) * (3 if degree == 1 else 1))]
        halves = 0.5 ** np.arange(1, _WALL_CELLS + 1)
        index = np.r_[np.arange(ends[-1] + 1), halves, ends[-1] - halves]
        return Mesh.plain(np.unique(np.interp(index, ends, edges)), degree)

    def compile(self) -> None:
        """With the kernel of the corrections."""
        super().compile()
        if not self.closure.linear:
            jacobians.compiled()

    def start(self) -> State:
        """From the linear solution, unless the statistics set a ceiling that it may pass."""
        state = replace(super().start(), timeless=self.local)
        if self.origin.saved:
            return self.origin.saved if state.finished else state
        if self.origin.initial or not self.local or self.closure.ceiling < math.inf:
            return state
        linear = self._linear.nodes((self.closure.order | 1) + 1)
        moments = rebased(
            linear.values[..., : self.closure.order + 1], LEGENDRE, self.closure.basis
        )
        return replace(
            state, rows=initial.rows_on(Piecewise(linear.edges, moments), self.closure, self.mesh)
        )

    def _round(self, old: State, rows: Array, each: Callable[..., Any]) -> State:
        """A correction is kept if the residual is lower soon after, and the next is then longer."""
        if old.viscosity.size:
            self.stepper.set_viscosity(old.viscosity)
        horizon = min(old.horizon, _LONGEST) if old.step else _FIRST_HORIZON
        new = self._tried(old, horizon, rows, each) if old.step and horizon >= _SHORT else None
        if new is not None:
            new = replace(new, horizon=4 * horizon)
        elif horizon >= _SHORT:
            new = replace(self._marched(old, _SHORT, rows, each), horizon=horizon / 8)
        else:
            new = replace(self._marched(old, 8 * _SHORT, rows, each), horizon=_FIRST_HORIZON)
        # While the residual falls quickly, a few digits more cost nothing.
        tolerance, falling = self.problem.steady_tolerance, 4 * new.residual < old.residual
        new = replace(new, finished=new.residual <= tolerance / (1000 if falling else 1))
        patience = 6 * max(self.mesh.cells, 100)
        stalled = not new.finished and new.step - new.least_residual_step > patience
        if stalled and (calmer := self._calmed(new, each)):
            return calmer
        late = new.step > 20 * patience and (
            self.local or self.clock.time(new.step) > self._slowest
        )
        adapted = self.local and self.settings.own_cells  # to the solution, so beyond doubt
        return steady.unless_stuck(self, new if adapted else self._with_doubt(new), late)

    def _tried(
        self, old: State, horizon: float, rows: Array, each: Callable[..., Any]
    ) -> State | None:
        with suppress(RunError), np.errstate(all="ignore"):
            trial = self._marched(self._corrected(old, horizon, each), _SHORT, rows, each)
            return trial if trial.residual < old.residual else None
        return None

    def _calmed(self, state: State, each: Callable[..., Any]) -> State | None:
        """With more viscosity where the state keeps changing, unless that has all it may have."""
        after, old = (
            self._advanced(state, 1, np.empty_like(state.rows), each),
            self.stepper.viscosity,
        )
        size, data = (self.mesh.degree + 1) * self.closure.space.size, self._data
        change = abs(after.rows - state.rows)[:size].max(axis=0)
        troubled = np.convolve(change > change.max() / 32, np.ones(7))[3:-3] > 0
        resisting = (
            data.scattering.max(axis=1)
            * np.array([x.transport_rate for x in data.materials])[data.material]
        )
        most = np.minimum(
            1 / self.mesh.element.weights[0], _MOST_DIFFUSION / np.maximum(resisting, 1e-300)
        )
        new = np.where(troubled, np.minimum(np.maximum(8 * old, 0.1), most), old)
        if np.array_equal(new, old):
            return None
        progress = {"least_residual": state.residual, "least_residual_step": state.step}
        return replace(state, viscosity=new, horizon=_FIRST_HORIZON, residual=np.inf, **progress)  # type: ignore[arg-type]

    def _marched(self, old: State, steps: int, rows: Array, each: Callable[..., Any]) -> State:
        """With the residual of the last step."""
        for first in range(1, steps, self.stepper.batch_steps):
            old = self._advanced(
                old, min(self.stepper.batch_steps, steps - first), np.empty_like(rows), each
            )
        new = self._advanced(old, 1, rows, each)
        return replace(new, residual=steady.residual(self, old, new, self.stepper.cell_steps()))

    @cached_property
    def _data(self) -> Collisions:
        slab, widths = (
            CellData(self.layers, self.mesh, np.arange(self.mesh.cells)),
            self.mesh.widths[:, None],
        )
        absorption, scattering = (x.values[0] * widths for x in slab.cross_sections())
        return Collisions(absorption, scattering, *slab.materials, np.zeros(0))

    def _corrected(self, before: State, horizon: float, each: Callable[..., Any]) -> State:
        new, steps = (
            self._advanced(before, 1, np.empty_like(before.rows), each),
            self.stepper.cell_steps(),
        )
        closure, flow, size = self.closure, self.flow, self.closure.space.size
        c, capacity = new.nodes(size).values, (self.mesh.widths / steps)[:, None]
        residual = (c - before.nodes(size).values) * capacity[..., None]
        data = self._data._replace(
            absorption=self._data.absorption + capacity / horizon,
            source=residual,
            viscosity=self.stepper.viscosity,
        )
        gradients = (
            None
            if closure.linear
            else jacobians.gradients(closure, c, 1e-6 * abs(c).max(axis=2)) - flow.base
        )
        walls = []
        for end, side in enumerate(self.sides):
            leaving = None
            if side.kinetic and gradients is not None and closure.realizable:
                node = np.append(c[-end, -end], gradients[-end, -end, 0] @ c[-end, -end])
                leaving = (
                    outflow.jacobian(flow.closed[0] @ (flow.mirror @ node if end else node))
                    @ flow.closed[0]
                )
            walls.append(condition(flow, side, np.zeros(closure.order + 1), leaving))
        change = (
            System(flow, data, None if self.problem.left.wraps else walls).solve(gradients).moments
        )
        if not np.isfinite(change).all():
            return new
        if closure.realizable:
            mean, moved = (
                closure.space.density(x) @ self.mesh.element.weights for x in (c, change)
            )
            change = change * np.minimum(1, 0.9 * mean / np.maximum(-moved, 1e-300))[:, None, None]
        rows = new.rows.copy()
        rows[: c[0].size] = as_rows(initial.realizable(c + change, closure, self.mesh))
        return replace(new, rows=rows)
