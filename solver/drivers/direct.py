"""The steady state of a half-range or linear model, by a direct solve on cells that adapt to it.

The loop is the usual one of adaptive finite elements: solve, estimate the error, refine. It runs
first with the linear closure, which is cheap and finds nearly the right cells, and then for a
nonlinear closure with Newton's method.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kershaw.errors import NoSteadyStateError
from kershaw.solver.beams.exact import ExactBeams
from kershaw.solver.beams.rays import cross_sections, jumps
from kershaw.solver.drivers.base import Driver, Setup
from kershaw.solver.drivers.steady_equations import SteadyEquations, steady_equations, steady_rates
from kershaw.solver.implicit.error import FAINTEST, allowed_error, error_ratios
from kershaw.solver.implicit.refinement import refined_edges, undivided_cells
from kershaw.solver.implicit.streaming import streaming_of
from kershaw.solver.implicit.system import NodalSolution
from kershaw.solver.mesh.grading import Grading
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.states import inside
from kershaw.solver.result.clock import Clock
from kershaw.solver.result.state import State, as_rows
from kershaw.solver.result.uncollided import Uncollided

# The polynomials' degree. Lower ones need far more cells for six digits, and higher ones cost more.
DEGREE = 5
# At first, a cell is as wide as this, times tolerance^(1/order), times its distance from a wall.
# That resolves a typical boundary layer without a refinement.
_RELATIVE_WIDTH = 4.5
# The linear closure hands over at this error ratio, when one more refinement will do as a rule.
_NEARLY_RESOLVED = 100
# A solve is given up after so many refinements, or on so many cells plus so many parts of each of
# the first cells. Only an error that no cells can remove gets that far.
_MOST_PASSES = 40
_MOST_CELLS = 5000
_MOST_PARTS = 30


class Attempt(NamedTuple):
    """A solution on one mesh, with its estimated error."""

    equations: SteadyEquations
    solution: NodalSolution
    error_ratios: Array  # [cell]: the estimated error over the allowed one
    solves: int  # the linear systems that it took, with those of all earlier attempts


class Direct(Driver):
    """A steady solve in one go, with polynomials of the given degree."""

    def __init__(self, setup: Setup, degree: int = DEGREE) -> None:
        super().__init__(setup)
        self.space = self.closure.space
        self.settings.require_memory(0, moments=self.space.size)
        self.degree = degree
        # The last argument is `upwind`: P_N takes the upwind flux of its characteristics.
        self.streaming = streaming_of(self.space, self.closure.linear, self.closure.linear)
        sigma = cross_sections(setup.layers)
        self.beams = ExactBeams(self.problem, setup.currents, sigma, standing=True)
        self.grading = Grading(setup.layers, self._least_cosine())
        growth = 1 + _RELATIVE_WIDTH * self.settings.tolerance ** (1 / (degree + 1))
        self.first_edges = np.union1d(self.grading.first(growth), jumps(sigma))

    def compile(self) -> None:
        """Compile the gradient of a nonlinear closure. Linear models need no Numba."""
        if not self.closure.linear:
            from kershaw.solver.implicit import jacobians

            jacobians.compiled()

    def first_state(self) -> State:
        """An empty slab, unless a saved run has the answer already."""
        saved = self.setup.start.saved
        if saved and saved.finished:
            return saved
        return State(
            rows=np.zeros(((self.degree + 1) * self.space.size, 1)),
            mesh=Mesh.plain(np.array(self.problem.span), self.degree),
            clock=Clock(dt=0.0, last=0),
            initial_mass=0.0,
            in_physical_time=False,
        )

    def states_after(self, state: State) -> Generator[State, None, None]:
        """The steady state alone: a direct solve has no state in between."""
        if not state.finished:
            with np.errstate(all="ignore"):  # a solution that is not finite is refused below
                answer = self._final_state(state, self._solve())
            yield answer

    def uncollided(self, state: State) -> Uncollided:
        """The beams of the steady state, which are the same at any time."""
        return self.beams.on(state.mesh).at(1.0, state.carried)

    def _solve(self) -> Attempt:
        """The solution on cells that meet the tolerance."""
        first = self._linear_attempt(self._equations(self.first_edges), None)
        if self.closure.linear:
            return self._adapt(first, self._linear_attempt, target=1)
        linear = self._adapt(first, self._linear_attempt, target=_NEARLY_RESOLVED)
        return self._adapt(self._newton_attempt(linear.equations, linear), self._newton_attempt, 1)

    def _adapt(
        self, attempt: Attempt, solve: Callable[[SteadyEquations, Attempt], Attempt], target: float
    ) -> Attempt:
        """Refine and `solve` again, until no error ratio is above `target`."""
        most_cells = _MOST_CELLS + _MOST_PARTS * len(self.first_edges) + 2 * len(self.grading.knots)
        for _ in range(_MOST_PASSES):
            if attempt.error_ratios.max() <= target:
                return attempt
            mesh = attempt.equations.mesh
            edges = refined_edges(self.grading, mesh.edges, attempt.error_ratios, self.degree)
            if not mesh.cells < len(edges) - 1 <= most_cells:
                break
            attempt = solve(self._equations(edges, attempt.equations), attempt)
        mesh, worst = attempt.equations.mesh, int(np.argmax(attempt.error_ratios))
        raise NoSteadyStateError(
            f"the direct solve did not converge: on {mesh.cells:,} cells, the error near z = "
            f"{mesh.edges[worst]:.6g} is still {attempt.error_ratios[worst]:.2g} times what the "
            "tolerance allows"
        )

    def _equations(self, edges: Array, coarser: SteadyEquations | None = None) -> SteadyEquations:
        """The equations on these cells. Those that a coarser mesh had too are not solved again."""
        known = {}
        if coarser is not None:
            shared = undivided_cells(coarser.mesh.edges, edges)
            known = {new: coarser.system.responses[old] for new, old in shared.items()}
        mesh = Mesh.plain(edges, self.degree)
        return steady_equations(self.setup, self.streaming, self.beams, mesh, known)

    def _linear_attempt(self, equations: SteadyEquations, earlier: Attempt | None) -> Attempt:
        """Solve with the linear closure."""
        solves = earlier.solves + 1 if earlier else 1
        return self._estimated(equations, equations.system.solve(), solves)

    def _newton_attempt(self, equations: SteadyEquations, earlier: Attempt) -> Attempt:
        """Solve with the model's own closure, by Newton's method from an earlier solution."""
        from kershaw.solver.implicit.newton import newton

        if equations is earlier.equations:
            guess = earlier.solution.moments
            slack = np.maximum(earlier.error_ratios, 1)  # no need to beat the cells' own error
        else:
            coarser = Piecewise(earlier.equations.mesh.edges, earlier.solution.moments)
            guess = coarser.on(equations.mesh.nodes)
            slack = np.ones(equations.mesh.cells)
        converged = newton(equations.system, self.closure, guess, self.settings.tolerance, slack)
        return self._estimated(equations, converged.solution, earlier.solves + converged.solves)

    def _estimated(self, equations: SteadyEquations, found: NodalSolution, solves: int) -> Attempt:
        """A solution with its error ratios."""
        if not np.isfinite(found.moments).all():
            raise NoSteadyStateError("the direct solve did not converge: its state is not finite")
        ratios = error_ratios(self.streaming, found, self.settings.tolerance)
        return Attempt(equations=equations, solution=found, error_ratios=ratios, solves=solves)

    def _least_cosine(self) -> float:
        """The least |μ| of the model's speeds and of the beams: the thinnest boundary layer's."""
        centre, scale = self.space.frames[0]
        speeds = abs(centre + scale * self.streaming.speeds)
        return float(min([speeds[speeds > 0].min(), *map(abs, self.beams.directions)]))

    def _final_state(self, state: State, attempt: Attempt) -> State:
        """The finished state, in which cells too faint to be resolved are empty."""
        solution, mesh = attempt.solution, attempt.equations.mesh
        greatest = abs(self.space.density(solution.moments)).max(axis=1)
        faint = (greatest < FAINTEST * greatest.max())[:, None, None]
        moments = np.where(faint, 0.0, solution.moments)
        solution = solution._replace(
            entering=np.where(faint, 0.0, solution.entering),
            leaving=np.where(faint, 0.0, solution.leaving),
        )
        return replace(
            state,
            rows=as_rows(moments),
            mesh=mesh,
            step=attempt.solves,
            finished=True,
            rates=steady_rates(self.setup, attempt.equations, solution),
            regularised=self._unrealizable_cells(moments, mesh),
            residual=0.0,  # not measured: the error ratios have ended the solve
        )

    def _unrealizable_cells(self, moments: Array, mesh: Mesh) -> int:
        """How many cells have a mean that is outside the realizable set by more than its error."""
        if not self.setup.layers.can_leave_set:
            return 0
        error = allowed_error(self.space, moments, self.settings.tolerance)
        means = self.space.split(mesh.element.weights @ moments)
        return int((~inside(means, error.max(axis=1, keepdims=True))).any(axis=1).sum())
