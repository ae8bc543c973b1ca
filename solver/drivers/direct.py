"""The steady state of a half-range or linear model: Newton's method, on cells that adapt to it."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from kershaw.errors import NoSteadyStateError
from kershaw.solver.beams.exact import ExactBeams
from kershaw.solver.beams.rays import cross_sections, jumps
from kershaw.solver.closures import Closure
from kershaw.solver.closures.spherical import polynomial_outflow
from kershaw.solver.drivers.base import Scheme, Start
from kershaw.solver.implicit.system import (
    Collisions,
    Condition,
    Solved,
    Streaming,
    System,
    streaming,
)
from kershaw.solver.mesh.cells import Grading
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import CellData
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise, element
from kershaw.solver.moments.states import inside
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.ledger import Ledger
from kershaw.solver.result.state import State, as_rows
from kershaw.solver.result.uncollided import Uncollided
from kershaw.solver.stepping.stages import EULER
from kershaw.solver.stepping.walls import Side, WallInflow

DEGREE = 5
_GROWTH = 4.5  # a cell is this times tolerance^(1/order) of its distance from a wall, at first
_FAINTEST = 1e-60  # of the peak: below it, densities are not resolved and count as zero
_MOST_PASSES, _MOST_SOLVES = 40, 200
_MOST_CELLS, _MOST_PARTS = 5000, 30  # in all, and for each of the first cells besides


class Direct(Scheme):
    """A closure is homogeneous, so F(c) = J(c) c, and a Newton step solves with J frozen."""

    def __init__(
        self,
        problem: Problem,
        closure: Closure,
        settings: Settings,
        start: Start,
        degree: int = DEGREE,
    ) -> None:
        super().__init__(problem, closure, settings, start)
        settings.require_memory(0, moments=closure.space.size)
        self.degree, self.space, self.solves = degree, closure.space, 0
        self.flow = streaming(self.space, closure.linear, closure.linear)
        self.sigma = cross_sections(self.layers)
        self.beams = ExactBeams(problem, self.currents, self.sigma, True)

    def compile(self) -> None:
        """Linear models need no Numba."""
        if not self.closure.linear:
            from kershaw.solver.implicit import jacobians

            jacobians.compiled()

    def start(self) -> State:
        """An empty slab, unless the answer is known already."""
        if (saved := self.origin.saved) and saved.finished:
            return saved
        mesh = Mesh.plain(np.array(self.problem.span), self.degree)
        rows = np.zeros(((self.degree + 1) * self.space.size, 1))
        return State(rows, mesh, Clock(0.0, 0), 0.0, timeless=True)

    def uncollided(self, state: State) -> Uncollided:
        """They stand."""
        return self.beams.on(state.mesh).at(1.0, state.carried)

    def rounds(self, state: State) -> Generator[State, None, None]:
        """Only the answer."""
        if not state.finished:
            with np.errstate(all="ignore"):
                answer = self._adapted(state)
            yield answer

    def _adapted(self, state: State) -> State:
        """The linear closure finds the cells. Newton's method follows once they are close."""
        speeds = abs(self.space.frames[0] @ [np.ones_like(self.flow.speeds), self.flow.speeds])
        skin = min([speeds[speeds > 0].min(), *map(abs, self.beams.directions)])
        grading, fineness = (
            Grading(self.layers, skin),
            self.settings.tolerance ** (1 / (self.degree + 1)),
        )
        edges, guess = np.union1d(grading.first(1 + _GROWTH * fineness), jumps(self.sigma)), None
        most = _MOST_CELLS + _MOST_PARTS * len(edges) + 2 * len(grading.knots)
        kept: dict[int, Array] = {}
        for _ in range(_MOST_PASSES):
            mesh = Mesh.plain(edges, self.degree)
            system, data, inflows = self._system(mesh, kept)
            if guess is None:
                solved = self._solve(system)
                excess = self._excess(solved)
            if not self.closure.linear and (guess or excess.max() < 100):
                z = edges[:-1, None] + mesh.widths[:, None] * (mesh.element.nodes + 1) / 2
                start = guess.on(z) if guess else solved.moments
                solved = self._newton(system, start, np.ones(1) if guess else np.maximum(excess, 1))
                excess, guess = self._excess(solved), Piecewise(edges, solved.moments)
            if excess.max() <= 1:
                return self._finished(state, mesh, solved, data, inflows)
            counts = np.where(excess > 1, np.ceil((2 * excess) ** (1 / (self.degree + 1))), 1)
            edges = grading.refined(edges, np.minimum(counts, 8))
            if not mesh.cells < len(edges) - 1 <= most:
                break
            places = np.searchsorted(edges, mesh.edges)
            whole = np.flatnonzero(np.diff(places) == 1)
            kept = {int(places[cell]): system.response[cell] for cell in whole}
        worst = int(np.argmax(excess))
        raise NoSteadyStateError(
            f"the direct solve did not converge: on {mesh.cells:,} cells, the error near z = "
            f"{mesh.edges[worst]:.6g} is still {excess[worst]:.2g} times what the tolerance allows"
        )

    def _system(
        self, mesh: Mesh, kept: dict[int, Array]
    ) -> tuple[System, Collisions, list[WallInflow]]:
        slab = CellData(self.layers, mesh, index := np.arange(mesh.cells))
        c, (materials, which), widths = slab.coefficients(), slab.materials, mesh.widths[:, None]
        light = self.beams.on(mesh).during(_ALWAYS, EULER, np.zeros(0))
        source = c.amplitude.values[0, ..., None] * c.shape[0]
        self._emitted = float(mesh.widths @ self.space.density(source) @ mesh.element.weights)
        for mu, (amplitude,) in zip(self.beams.directions, light.sources(index), strict=True):
            source = (
                source
                + amplitude[..., None] * np.array([x.scattered(mu) for x in materials])[which, None]
            )
        scattering = c.scattering.values[0]
        if self.flow.upwind and self.space.order % 2 == 0:  # a void leaves a speed of 0 undecided
            scattering = np.maximum(scattering, 1e-9 / mesh.widths.sum())
        data = Collisions(
            c.absorption.values[0] * widths,
            scattering * widths,
            materials,
            which,
            source * widths[..., None],
        )
        inflows = [
            x.inflow(_ALWAYS, EULER, y) for x, y in zip(self.sides, light.arriving, strict=True)
        ]
        walls = [
            condition(self.flow, x, y.flux[0]) for x, y in zip(self.sides, inflows, strict=True)
        ]
        return (
            System(self.flow, data, None if self.problem.left.wraps else walls, kept),
            data,
            inflows,
        )

    def _solve(self, system: System, gradients: Array | None = None) -> Solved:
        self.solves += 1
        solved = system.solve(gradients)
        if not np.isfinite(solved.moments).all():
            raise NoSteadyStateError("the direct solve did not converge: its state is not finite")
        return solved

    def _allowed(self, moments: Array) -> Array:
        """The error at each node: the tolerance times the peak, and its root times the node's."""
        local, tolerance = (
            self.space.density(abs(moments)),
            self.settings.tolerance,
        )
        own = np.sqrt(tolerance) * np.maximum(local, _FAINTEST * local.max())
        return np.asarray(np.maximum(np.minimum(tolerance * local.max(), own), 1e-290))

    def _excess(self, solved: Solved) -> Array:
        """The estimated error of each cell, over the allowed one.

        What leaves a cell is far more accurate than its nodes. So the error shows in the jump from
        what enters to the first node. The Legendre series of the moments catches what that misses.
        """
        flow, ends = (
            self.flow,
            np.concatenate([solved.moments, solved.defects], axis=-1)[:, [0, -1]],
        )
        forward = solved.entering[:, 0] - ends[:, 0] @ flow.right.T
        backward = (solved.entering[:, 1] - ends[:, 1] @ flow.left.T) * flow.parity
        jump = np.maximum(abs(forward @ flow.slowness.T), abs(backward @ flow.slowness.T)).max(
            axis=1
        )
        series = abs(element(self.degree).to_legendre @ solved.moments).max(axis=2)
        decay = np.sqrt(np.minimum(series[:, -1] / (series[:, -3] + 1e-300), 2 / 3))
        tail = series[:, -1] * decay / (1 - decay)
        return np.asarray(np.maximum(jump, tail) / self._allowed(solved.moments).max(axis=1))

    def _newton(self, system: System, moments: Array, excess: Array) -> Solved:
        """To within each cell's error. After a step that does not help, the next are shortened."""
        from kershaw.solver.implicit import jacobians

        def linearised(moments: Array) -> tuple[Array, Array]:
            noise = self._allowed(moments) * excess[:, None]
            return jacobians.gradients(self.closure, moments, noise) - self.flow.base, noise

        length, last, (gradients, _) = 1.0, np.inf, linearised(moments)
        for _ in range(_MOST_SOLVES):
            solved = self._solve(system, gradients)
            gradients, noise = linearised(solved.moments)
            defects = (gradients * self.space.split(solved.moments)).sum(axis=-1)
            residual = (abs(defects - solved.defects).max(axis=(1, 2)) / noise.max(axis=1)).max()
            if residual <= 1:
                return solved
            length = min(1.5 * length, 1.0) if residual < last else max(length / 2, 1 / 16)
            last, moments = residual, moments + length * (solved.moments - moments)
            if length < 1:
                gradients = linearised(moments)[0]
        raise NoSteadyStateError(
            f"the direct solve did not converge: after {self.solves} solves, the residual of "
            f"{self.closure.name} is still {residual:.2g} times what the tolerance allows. "
            f"A higher order may converge, and HP{2 * self.space.order + 1} needs no iteration"
        )

    def _finished(
        self, state: State, mesh: Mesh, solved: Solved, data: Collisions, inflows: list[WallInflow]
    ) -> State:
        density, shares = self.space.density(solved.moments), mesh.element.weights
        faint = abs(density).max(axis=1) < _FAINTEST * abs(density).max()
        moments = np.where(faint[:, None, None], 0.0, solved.moments)
        entered, escaped = [float(inflow.current[0]) for inflow in inflows], [0.0, 0.0]
        for end, side in enumerate(self.sides):
            net = side.inward * (solved.entering[-end, end, 0] + solved.leaving[-end, 1 - end, 0])
            if side.boundary.leak:
                escaped[end] = float(
                    entered[end]
                    + inflows[end].bounced[0]
                    - net * (not faint[-end] or entered[end] > 0)
                )
                escaped[end] = (
                    max(escaped[end], 0.0) if escaped[end] > -1e-14 * entered[end] else escaped[end]
                )
        absorbed = float((data.absorption * density @ shares).sum())
        rates, strayed = Ledger(*entered, *escaped, self._emitted, absorbed), 0  # type: ignore[call-arg]
        if self.layers.can_leave_set:  # cells that are outside by more than their error
            slack = self._allowed(moments).max(axis=1, keepdims=True)
            strayed = int((~inside(self.space.split(shares @ moments), slack)).any(axis=1).sum())
        return replace(
            state,
            rows=as_rows(moments),
            mesh=mesh,
            step=self.solves,
            finished=True,
            rates=rates,
            regularised=strayed,
            residual=0.0,
        )


_ALWAYS = np.array([0.0, 1.0])


def condition(flow: Streaming, side: Side, given: Array, leaving: Array | None = None) -> Condition:
    """A wall, whose leaving flux may be given as a matrix on the node there."""
    if leaving is None:
        leaving = -flow.left
        if side.kinetic:
            leaving = polynomial_outflow(flow.space.basis, flow.space.order) @ flow.closed[0]
        elif flow.upwind and side.ghost:
            leaving = (np.eye(len(given)) - flow.flux) / 2
    returned = side.specular * flow.parity[:, None] * leaving + side.diffuse * np.outer(
        side.isotropic_inflow, leaving[0]
    )
    if not (flow.upwind and (side.kinetic or side.ghost)):
        return Condition(given, returned - leaving - flow.left)
    # A marched run has a layer of a few cells at the wall, in which the characteristics that do not
    # enter are free. This is the condition that holds behind it.
    enters = flow.speeds > 0
    balance = (flow.right - returned + leaving) @ flow.atoms
    passed = (flow.atoms * flow.speeds)[:, enters] @ np.linalg.inv(balance)[enters]
    return Condition(passed @ given, -passed @ flow.left)
