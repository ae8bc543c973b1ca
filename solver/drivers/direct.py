"""The steady state of a half-range or linear model, by a direct solve on cells that adapt to it.

The loop is the usual one of adaptive finite elements: solve, estimate the error, refine. It runs
first with the linear closure, which is cheap and finds nearly the right cells, and then for a
nonlinear closure with Newton's method.

Peaked scattering pushes beam-like states to the boundary of the realizable set. There the closure
has a kink, at which Newton's method can cycle or the cells be refined without end. The loop then
starts again with a closure that is regularised a little more.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kershaw.errors import NoSteadyStateError, ResolutionWarning
from kershaw.solver.beams.exact import ExactBeams
from kershaw.solver.beams.rays import cross_sections, jumps
from kershaw.solver.drivers.base import Driver
from kershaw.solver.implicit.error import FAINTEST, allowed_error, cell_errors, error_ratios
from kershaw.solver.implicit.progress import Progress
from kershaw.solver.implicit.refinement import refined_edges, undivided_cells
from kershaw.solver.implicit.responses import Collisions
from kershaw.solver.implicit.steady_equations import SteadyEquations, rates_of, steady_equations
from kershaw.solver.implicit.streaming import streaming_of
from kershaw.solver.implicit.system import NodalSolution
from kershaw.solver.mesh.grading import Grading, is_divisible
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import Piecewise
from kershaw.solver.moments.states import inside
from kershaw.solver.planning.setup import Setup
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
# Refinement is given up when so many passes do not halve the greatest error ratio, or on so many
# cells plus so many parts of each of the first cells. Only a singularity gets that far.
_PATIENCE = 12
_MOST_CELLS = 5000
_MOST_PARTS = 30
# The isotropic fractions with which the closure is tried in turn. Each costs some accuracy, so they
# start small. The last makes the closure linear, which cannot fail.
_REGULARISATIONS = (0.0, 1e-4, 1e-2, 0.3, 0.6, 1.0)


class Attempt(NamedTuple):
    """A solution on one mesh, with its estimated error."""

    equations: SteadyEquations
    solution: NodalSolution
    # [cell]: the estimated error over the allowed one, or zero if the cell is too narrow to divide.
    error_ratios: Array
    solves: int  # the linear systems that it took, with those of all earlier attempts
    converged: bool = True  # whether Newton's method did
    regularisation: float = 0.0

    def meets(self, target: float) -> bool:
        """Whether it solves its equations, with no error ratio above `target`."""
        return self.converged and self.error_ratios.max() <= target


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
            mesh=Mesh.plain(np.array(self.problem.span), self.degree, self.problem.spherical),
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
        """The solution on cells that meet the tolerance, with the least regularisation."""
        first = self._linear_attempt(self._equations(self.first_edges), None)
        if self.closure.linear:
            return self._adapt(first, self._linear_attempt, target=1)

        linear = self._adapt(first, self._linear_attempt, target=_NEARLY_RESOLVED)
        for regularisation in _REGULARISATIONS:
            solve = partial(self._newton_attempt, regularisation=regularisation)
            attempt = self._adapt(solve(linear.equations, linear), solve, target=1)
            cells_are_to_blame = attempt.converged and not linear.meets(_NEARLY_RESOLVED)
            if attempt.meets(1) or cells_are_to_blame:
                break
            linear = linear._replace(solves=attempt.solves)  # the failed solves count too
        return attempt

    def _adapt(
        self, attempt: Attempt, solve: Callable[[SteadyEquations, Attempt], Attempt], target: float
    ) -> Attempt:
        """Refine and `solve` again, until no error ratio is above `target` or that is hopeless."""
        most_cells = _MOST_CELLS + _MOST_PARTS * len(self.first_edges) + 2 * len(self.grading.knots)
        progress = Progress(_PATIENCE)
        while attempt.converged and not attempt.meets(target):
            mesh = attempt.equations.mesh
            edges = refined_edges(self.grading, mesh.edges, attempt.error_ratios, self.degree)
            can_refine = mesh.cells < len(edges) - 1 <= most_cells
            if not can_refine or progress.has_stalled(attempt.error_ratios.max()):
                break
            attempt = solve(self._equations(edges, attempt.equations), attempt)
        return attempt

    def _equations(self, edges: Array, coarser: SteadyEquations | None = None) -> SteadyEquations:
        """The equations on these cells. Those that a coarser mesh had too are not solved again."""
        inherited = {}
        if coarser is not None:
            shared = undivided_cells(coarser.mesh.edges, edges)
            responses = coarser.system.responses.values
            inherited = {new: responses[old] for new, old in shared.items()}
        mesh = Mesh.plain(edges, self.degree, self.problem.spherical)
        return steady_equations(
            self.setup, self.streaming, self.beams, mesh, inherited, self._collisions
        )

    def _collisions(self, _mesh: Mesh, given: Collisions) -> Collisions:
        """The collisions that act on a mesh. Without matter, they are those of the data."""
        return given

    def _linear_attempt(self, equations: SteadyEquations, earlier: Attempt | None) -> Attempt:
        """Solve with the linear closure."""
        solution = equations.solve()
        if not np.isfinite(solution.moments).all():
            raise NoSteadyStateError("the direct solve did not converge: its state is not finite")
        return Attempt(
            equations=equations,
            solution=solution,
            error_ratios=self._error_ratios(equations.mesh, solution),
            solves=earlier.solves + 1 if earlier else 1,
        )

    def _newton_attempt(
        self, equations: SteadyEquations, earlier: Attempt, regularisation: float
    ) -> Attempt:
        """Solve with the model's own closure, by Newton's method from an earlier solution."""
        from kershaw.solver.implicit.newton import newton

        if equations is earlier.equations:
            guess = earlier.solution.moments
            slack = np.maximum(earlier.error_ratios, 1)  # no need to beat the cells' own error
        else:
            coarser = Piecewise(earlier.equations.mesh.edges, earlier.solution.moments)
            guess = coarser.on(equations.mesh.nodes)
            slack = np.ones(equations.mesh.cells)

        def allowed(moments: Array) -> Array:
            return allowed_error(self.space, moments, self.settings.tolerance) * slack[:, None]

        def solve(_moments: Array, gradients: Array | None) -> NodalSolution:
            return equations.solve(gradients)

        iterated = newton(solve, self.streaming, self.closure, guess, allowed, regularisation)
        return Attempt(
            equations=equations,
            solution=iterated.solution,
            error_ratios=self._error_ratios(equations.mesh, iterated.solution),
            solves=earlier.solves + iterated.solves,
            converged=iterated.converged,
            regularisation=regularisation,
        )

    def _error_ratios(self, mesh: Mesh, solution: NodalSolution) -> Array:
        """The error ratios [cell], without those that no refinement could lower."""
        ratios = error_ratios(self.streaming, solution, self.settings.tolerance)
        return np.where(is_divisible(mesh.edges), ratios, 0.0)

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
        regularised = (
            mesh.cells if attempt.regularisation else self._unrealizable_cells(moments, mesh)
        )
        return replace(
            state.warned(*self._resolution_warnings(attempt)),
            rows=as_rows(moments),
            mesh=mesh,
            step=attempt.solves,
            finished=True,
            rates=rates_of(self.setup, mesh, attempt.equations.data, solution),
            regularised=regularised,
            residual=0.0,  # not measured: the error ratios have ended the solve
        )

    def _resolution_warnings(self, attempt: Attempt) -> list[ResolutionWarning]:
        """A warning if the cells fall short of the tolerance, where that matters."""
        mesh = attempt.equations.mesh
        if attempt.meets(1) and is_divisible(mesh.edges).all():
            return []
        errors = cell_errors(self.streaming, attempt.solution)
        peak = abs(self.space.density(attempt.solution.moments)).max()
        is_too_large = errors > _NEARLY_RESOLVED * self.settings.tolerance * peak
        is_too_large |= attempt.error_ratios > 1
        if not is_too_large.any():
            return []
        worst = int(np.argmax(errors * is_too_large))
        can_be_divided = bool(attempt.error_ratios[worst])  # if not, its ratio was set to zero
        can_move = not (can_be_divided or self.problem.spherical)
        advice = ": move the slab so that this is near z = 0" if can_move else ""
        place = f"{self.problem.axis} = {mesh.edges[worst]:.6g}"
        reason = (
            f"cells could not resolve the solution near {place}, where its "
            f"error is about {errors[worst] / peak:.1e} of the peak density{advice}"
        )
        return [ResolutionWarning(reason)]

    def _unrealizable_cells(self, moments: Array, mesh: Mesh) -> int:
        """How many cells have a mean that is outside the realizable set by more than its error."""
        if not self.setup.layers.can_leave_set:
            return 0
        error = allowed_error(self.space, moments, self.settings.tolerance)
        means = self.space.split(mesh.means(moments))
        return int((~inside(means, error.max(axis=1, keepdims=True))).any(axis=1).sum())
