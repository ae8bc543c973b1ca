"""The result of a run, with the diagnostics that follow from its state, in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import FileError, ModelError, SettingsError
from kershaw.solver.closures import Closure
from kershaw.solver.mesh.grid import Grid
from kershaw.solver.moments.basis import (
    HALF_MONOMIAL,
    MONOMIAL,
    Array,
    Basis,
    Range,
    basis_named,
    rebased,
)
from kershaw.solver.moments.realizability import is_realizable
from kershaw.solver.moments.sets import FERMIONIC, NON_NEGATIVE
from kershaw.solver.moments.space import FULL, Space, space_of
from kershaw.solver.moments.states import in_chunks
from kershaw.solver.problem import Problem
from kershaw.solver.problem.settings import Settings
from kershaw.solver.result.ledger import Ledger, Ledgers
from kershaw.solver.result.profile import Profile
from kershaw.solver.result.state import State
from kershaw.solver.result.timeline import Timeline, peak_of_inflow, require_curves
from kershaw.solver.result.uncollided import Uncollided

_NAME_WIDTH = 19  # of the first column of a summary
_EDGE_ROUNDING = 1e-12  # of the ends of a range: a point so little outside is at its end
_LEAST_LEAK = 1e-6  # dividing by a smaller one would magnify the rounding of the escaping current
_LEAST_LIGHT = 1e-6  # of all gains or losses: a weaker inflow gives no meaningful reflectance
_FADED = 1e-3  # of its peak: what escapes after an inflow has fallen so far entered earlier


def in_columns(lines: dict[str, str]) -> str:
    """A summary as text, with a line for each name and its value."""
    return "\n".join(f"{name:<{_NAME_WIDTH}}{value}" for name, value in lines.items())


def _within(given: ArrayLike, span: Range, name: str, whole: str) -> Array:
    """A user's values of the variable `name` as an array, after a check that they lie in a span."""
    low, high = span
    try:
        points = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise SettingsError(f"{name} must be a real number, or an array of them") from None
    slack = _EDGE_ROUNDING * max(abs(low), abs(high))
    outside = points[~((low - slack <= points) & (points <= high + slack))]
    if outside.size:
        raise SettingsError(f"{name} = {outside[0]} is outside {whole}, which is [{low}, {high}]")
    return np.asarray(np.clip(points, low, high))


@dataclass(frozen=True)
class ClosureRecord:
    """What a result keeps of its closure."""

    name: str
    order: int
    basis: Basis
    memory: int
    fingerprint: str
    realizable: bool
    intervals: tuple[Range, ...]

    @classmethod
    def of(cls, closure: Closure) -> ClosureRecord:
        """The record of a closure."""
        return cls(**{field.name: getattr(closure, field.name) for field in fields(cls)})

    @property
    def space(self) -> Space:
        """The moments that the closure's state holds."""
        # Only a built-in closure's fingerprint ends in its name, and so in its statistics.
        is_fermionic = self.fingerprint.endswith(f"-{FERMIONIC.statistics}")
        realizable_set = FERMIONIC if is_fermionic else NON_NEGATIVE
        return space_of(self.basis, self.order, self.intervals, realizable_set)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A problem solved up to `time`. `seconds` is the time in the loop, without compilation.

    `estimated_error` is the relative error of what escapes and is absorbed, and
    `estimated_density_error` is that of the density, over its peak. Both are NaN unless the model
    was checked or chosen by the solver. `estimated_cell_error` is the part of the error that the
    solver's own cells and steps leave in a run in time.
    """

    problem: Problem
    record: ClosureRecord
    settings: Settings
    state: State
    seconds: float
    beams: Uncollided
    estimated_error: float = math.nan
    estimated_density_error: float = math.nan
    estimated_cell_error: float = math.nan

    def __repr__(self) -> str:
        return f"<{self.problem.name}: {self.model}, {self.grid.cells} cells, t = {self.time:g}>"

    @cached_property
    def grid(self) -> Grid:
        """The reported cells, and the steps.

        :meta private:
        """
        clock = self.state.clock
        return Grid(*self.problem.span, self.settings.cells, clock.dt, clock.last)

    @property
    def profile(self) -> Profile:
        """The solution as a function of z, in the model's own moments.

        :meta private:
        """
        return Profile(self.record.space, self.record.realizable, self.state, self.beams)

    @property
    def model(self) -> str:
        """The name of the closure. With "auto", it is the one that was chosen."""
        return self.record.name

    @property
    def finished(self) -> bool:
        """Whether the run reached its final time or its steady state."""
        return self.state.finished

    @property
    def steps(self) -> int:
        """The number of time steps, or of the linear solves of a direct steady solve."""
        return self.state.step

    @property
    def time(self) -> float:
        """The time reached. It is infinite in a steady state not reached in physical time."""
        if self.finished and not self.problem.steady:
            return self.problem.times[1]
        if self.finished and not self.state.in_physical_time:
            return math.inf
        return self.state.clock.time(self.steps)

    @cached_property
    def z(self) -> Array:
        """The centres of the equal cells on which the solution is reported, of shape (cells,)."""
        return self.grid.at(np.arange(self.grid.cells) + 0.5)

    @cached_property
    def density(self) -> Array:
        """The mean of the density u_0 over each cell at the last time, of shape (cells,)."""
        return self.record.space.density(self._model_means)

    @cached_property
    def moments(self) -> Array:
        """The means of the monomial moments at the last time, of shape (cells, N + 1)."""
        return self.moments_in("monomial")

    def moments_in(self, basis: str) -> Array:
        """Give the moments at the last time in any basis.

        Use this above order 16, where monomials lose digits that the other bases keep.

        Parameters
        ----------
        basis : {"monomial", "chebyshev", "legendre"}
            The basis.

        Returns
        -------
        ndarray, shape (cells, N + 1)
            The means of the moments over each cell.

        Raises
        ------
        MomentError
            If the basis is unknown.

        Examples
        --------
        >>> kershaw.solve("source-beam", "K2", cells=60).moments_in("legendre").shape
        (60, 3)
        """
        return np.array(self._over_full_range(self._model_means, basis_named(basis)), order="C")

    @cached_property
    def half_moments(self) -> Array:
        """The means of ∫μⁿψ dμ over [0, 1] and over [−1, 0], of shape (cells, 2, N + 1).

        Only a half-range model has them. Any other raises ``ModelError``.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> kershaw.solve(slab, "HK2").half_moments.shape
        (400, 2, 3)
        """
        if self.record.intervals == FULL:
            raise ModelError(f"{self.model} has no half moments: use HK_N or HP_N, or currents_at")
        signs = np.array([[1.0], [-1.0]]) ** np.arange(self.record.order + 1)
        halves = signs * self.record.space.split(self._model_means)
        return np.asarray(signs * rebased(halves, self.record.basis, HALF_MONOMIAL))

    def at(self, z: ArrayLike) -> Array:
        """Give the monomial moments at any points, at the last time.

        Parameters
        ----------
        z : array_like
            Points of the slab.

        Returns
        -------
        ndarray, shape (..., N + 1)
            The moments, with the shape of ``z`` in front. The first is the density.

        Raises
        ------
        SettingsError
            If a point is outside the slab.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
        >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> s = kershaw.solve(absorber, "HK2")
        >>> print(s.at([0.5, 1.0])[:, 0].round(4))
        [0.6065 0.3679]
        """
        points = self._points(z)
        moments = self._over_full_range(self.profile.at(points.ravel()), MONOMIAL)
        return moments.reshape(*points.shape, self.record.order + 1)

    def currents_at(self, z: ArrayLike) -> tuple[Array, Array]:
        """Give the currents in each direction at any points, at the last time and with the beams.

        Parameters
        ----------
        z : array_like
            Points of the slab.

        Returns
        -------
        right : ndarray
            The current to the right, in the shape of ``z``.
        left : ndarray
            The current to the left, which also counts as positive.

        Raises
        ------
        SettingsError
            If a point is outside the slab.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> right, left = kershaw.solve(slab, "HK4").currents_at(0.0)
        >>> print(f"{right:.3f} {left:.3f}")
        1.000 0.267
        """
        points = self._points(z)
        currents = self.profile.currents(points.ravel())
        entered = self.rates.entered_left, self.rates.entered_right
        escaped = self.rates.escaped_left, self.rates.escaped_right
        for side, wall in enumerate([self.problem.left, self.problem.right]):
            if wall.leak > _LEAST_LEAK and self.steps:  # the ledger knows the wall's own flux
                at_wall = points.ravel() == self.problem.span[side]
                arriving = max(escaped[side], 0.0) / wall.leak
                inwards, outwards = side, 1 - side  # the rows of `currents`
                currents[inwards, at_wall] = entered[side] + (1 - wall.leak) * arriving
                currents[outwards, at_wall] = arriving
        rightward, leftward = currents.reshape(2, *points.shape)
        return rightward, leftward

    def _points(self, z: ArrayLike) -> Array:
        """A user's depths as an array, after a check that they lie in the slab."""
        return _within(z, self.problem.span, "z", "the slab")

    @cached_property
    def _model_means(self) -> Array:
        """The means [reported cell, moment] of the model's own moments."""
        return self.profile.means(self.grid)

    def _over_full_range(self, moments: Array, basis: Basis) -> Array:
        """The model's own moments, on the last axis, as those over all of [−1, 1] in a basis."""
        space = self.record.space
        if space.intervals == FULL and space.basis == basis:
            return moments
        return moments @ space.to_full(basis).T

    @property
    def times(self) -> Array:
        """The times of the snapshots, of shape (times,).

        Examples
        --------
        >>> print(kershaw.solve("source-beam", "K2", cells=60, snapshots=3).times)
        [0.   1.25 2.5 ]
        """
        return np.array(self.settings.snapshots[: len(self.state.snapshots)])

    @cached_property
    def snapshots(self) -> Array:
        """The monomial moments at each of ``times``, of shape (times, cells, N + 1).

        Examples
        --------
        >>> kershaw.solve("source-beam", "K2", cells=60, snapshots=[1, 2]).snapshots.shape
        (2, 60, 3)
        """
        own = np.reshape(self.state.snapshots, (-1, self.record.space.size, self.grid.cells))
        return self._over_full_range(own.transpose(0, 2, 1), MONOMIAL)

    @property
    def mass(self) -> float:
        """The particles in the slab at the last time, ∫u_0 dz.

        Examples
        --------
        >>> print(f"{kershaw.solve('plane-source', 'K2', cells=60).mass:.4f}")
        2.0000
        """
        return self.state.mass(self.record.space) + self.beams.mass

    @cached_property
    def totals(self) -> Ledger:
        """What entered, escaped, was emitted and was absorbed since t = 0, as a ``Ledger``.

        Where ``time`` is infinite, it is what does so in one unit of time.

        Examples
        --------
        >>> print(f"{kershaw.solve('source-beam', 'K2', cells=60).totals.emitted:.2f}")
        2.50
        """
        return self.state.totals + self.beams.totals if self.state.in_physical_time else self.rates

    @cached_property
    def rates(self) -> Ledger:
        """What enters, escapes, is emitted and is absorbed per unit of time at the end.

        It is a ``Ledger``, as ``totals`` is.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
        >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> s = kershaw.solve(absorber, "HK2")
        >>> print(f"{s.rates.absorbed:.4f}")
        0.6321
        """
        return self.state.rates + self.beams.rates

    def rates_at(self, t: ArrayLike) -> Ledgers:
        """Give the ``rates`` at any times of the run, such as the whole response to a pulse.

        The curves hold the run's own steps to 1e-4 of their value, so a tail can be read on a
        logarithmic scale. At a jump they have the value before it. With a realizable model they are
        never negative.

        Parameters
        ----------
        t : array_like
            Times from 0 to ``time``.

        Returns
        -------
        Ledgers
            The fields of ``rates``, each as an array in the shape of ``t``.

        Raises
        ------
        SettingsError
            For a time outside the run, or a steady solve without snapshots.
        FileError
            If the run began in a file of format 1 or 2, which holds no curves.

        Examples
        --------
        A flash crosses an absorber in one unit of time.

        >>> beam = {"type": "beam", "current": "exp(-4*t)"}
        >>> flash = kershaw.Problem(final_time=3, layers=[{"z": (0, 1), "sigma_a": 1}], left=beam)
        >>> s = kershaw.solve(flash, "K2", cells=20)
        >>> print(s.rates_at([1.25, 1.5]).escaped_right.round(4))
        [0.1353 0.0498]
        """
        return self._over_time(self.timeline.rates_at, t)

    def totals_at(self, t: ArrayLike) -> Ledgers:
        """Give the ``totals`` at any times of the run. They are the integrals of ``rates_at``.

        Parameters
        ----------
        t : array_like
            Times from 0 to ``time``.

        Returns
        -------
        Ledgers
            The fields of ``totals``, each as an array in the shape of ``t``.

        Raises
        ------
        SettingsError
            For a time outside the run, or a steady solve without snapshots.
        FileError
            If the run began in a file of format 1 or 2, which holds no curves.

        Examples
        --------
        >>> s = kershaw.solve("source-beam", "K2", cells=60)
        >>> print(s.totals_at([1.0, 2.0]).emitted.round(3))
        [1. 2.]
        """
        return self._over_time(self.timeline.totals_at, t)

    @property
    def curve_edges(self) -> Array:
        """The ascending times from 0 to ``time`` at which a piece of any curve ends.

        They crowd where the curves change quickly, so they are good times for ``rates_at``.

        Examples
        --------
        >>> print(kershaw.solve("source-beam", "K2", cells=60).curve_edges[[0, -1]])
        [0.  2.5]
        """
        return self.timeline.edges

    @cached_property
    def timeline(self) -> Timeline:
        """The ledger over time, beams included.

        :meta private:
        """
        require_curves(self.problem, self.settings.snapshots)
        if self.state.curves is None:
            raise FileError(
                "this run has no curves over time, since it was stored in format 1 or 2, which "
                "does not hold them: solve the problem again from t = 0"
            )
        return Timeline(
            curves=self.state.curves,
            beams=self.beams.curves,
            end=self.time,
            rates=self.rates,
            totals=self.totals,
            realizable=self.record.realizable,
        )

    def _over_time(self, entries_at: Callable[[Array], Array], t: ArrayLike) -> Ledgers:
        """The entries [time, column] of a ledger at a user's times, in the shape of those."""
        times = _within(t, (0, self.time), "t", "the run")
        entries = entries_at(times.ravel())
        return Ledgers(*(column.reshape(times.shape)[()] for column in entries.T.copy()))

    @property
    def _supplied(self) -> float:
        """All particles that were there at t = 0, or have entered or been emitted since."""
        standing_mass = self.beams.mass if self.beams.standing else 0.0
        return self.state.initial_mass + standing_mass + self.totals.gains

    @property
    def mass_balance(self) -> float:
        """The particles that the totals do not account for, as a fraction of all that there were.

        Where ``time`` is infinite, it compares the rates.

        Examples
        --------
        >>> print(kershaw.solve("source-beam", "K2", cells=60).mass_balance < 1e-12)
        True
        """
        if not self.state.in_physical_time:
            return abs(1 - self.rates.losses / self.rates.gains) if self.rates.gains else 0.0
        supplied = self._supplied
        return abs(supplied - self.totals.losses - self.mass) / supplied if supplied else 0.0

    @cached_property
    def _still_enters(self) -> bool:
        """Whether a current enters on the left, and has not faded beside its own peak."""
        entering = self.rates.entered_left
        if self.problem.steady or not entering:
            return bool(entering)
        if self.state.curves:
            peak = self.timeline.peak_entering_left
        else:
            peak = peak_of_inflow(self.problem, self.time, self.totals.entered_left)
        return entering >= _FADED * peak

    def _over_entering(self, rate: float) -> float:
        """A rate over the current that enters on the left, or NaN if none does any more."""
        return rate / self.rates.entered_left if self._still_enters else math.nan

    @property
    def reflectance(self) -> float:
        """The current out on the left at the last time, over the current in on the left.

        It is NaN if none enters there, or less than 1e-3 of the most that did. After a pulse,
        divide the ``totals`` instead.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=0.1, sigma_s=0.9)
        >>> slab = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> print(f"{kershaw.solve(slab, 'HK4').reflectance:.3f}")
        0.267
        """
        return self._over_entering(self.rates.escaped_left)

    @property
    def transmittance(self) -> float:
        """The current out on the right at the last time, over the current in on the left.

        It is NaN where ``reflectance`` is.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
        >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> s = kershaw.solve(absorber, "HK2")
        >>> print(f"{s.transmittance:.4f}")
        0.3679
        """
        return self._over_entering(self.rates.escaped_right)

    @property
    def absorbed_fraction(self) -> float:
        """The rate of absorption at the last time, over the current in on the left.

        It is NaN where ``reflectance`` is.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
        >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> s = kershaw.solve(absorber, "HK2")
        >>> print(f"{s.absorbed_fraction:.4f}")
        0.6321
        """
        return self._over_entering(self.rates.absorbed)

    @cached_property
    def realizable(self) -> bool:
        """Whether the moments of every cell are in the model's realizable set, up to rounding."""
        space = self.record.space
        test = partial(
            is_realizable, basis=space.basis.name, statistics=space.realizable_set.statistics
        )
        return bool(in_chunks(test, space.split(self._model_means)).all())

    @property
    def regularised(self) -> int:
        """How often a state had to be blended with the isotropic one."""
        by_closure = self.state.closure_regularisations(self.record.space.size, self.record.memory)
        return self.state.regularised + by_closure

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of what the run warned of, as a tuple."""
        return tuple(map(str, self.state.warnings))

    def summary(self) -> str:
        """Sum up the run: its grid, its mass balance, its currents and its errors.

        Returns
        -------
        str
            The text that ``kershaw run`` prints.

        Examples
        --------
        >>> print(kershaw.solve("source-beam", "K2", cells=60).summary())
        problem            source-beam
        model              K2
        grid               60 cells, 56 steps, scheme order 1
        ...
        """
        return in_columns(self.figures())

    def figures(self) -> dict[str, str]:
        """The lines of the summary, by their names.

        :meta private:
        """
        return {
            "problem": self.problem.name,
            "model": self.model + (", chosen by auto" if self.settings.check == "auto" else ""),
            **self._lines_on_progress(),
            **self._lines_on_soundness(),
            **self._lines_on_fractions(),
            **self._lines_on_shares(),
            **self._lines_on_errors(),
            "time taken": f"{self.seconds:.3g} s",
        }

    def _lines_on_progress(self) -> dict[str, str]:
        """The cells, and how far the run has come."""
        state, settings = self.state, self.settings
        took_steps = state.clock.dt > 0
        if took_steps:
            work = f"{self.steps} steps, scheme order {settings.scheme_order}"
            if settings.implicit and state.in_physical_time:
                work = f"{self.steps} implicit steps, degree {state.mesh.degree}"
        else:
            work = f"{self.steps} solves, tolerance {settings.tolerance:g}"
        lines = {"grid": f"{state.mesh.cells} cells, {work}"}
        time = "steady" if self.time == math.inf else f"{self.time:.6g}"
        lines["final time" if self.finished else "stopped at"] = time
        if self.problem.steady and took_steps:
            tolerance = self.problem.steady_tolerance
            lines["steady residual"] = f"{state.residual:.1e} (tolerance {tolerance:g})"
        return lines

    def _lines_on_soundness(self) -> dict[str, str]:
        """The mass, and whether the moments are realizable."""
        lines = {
            "mass": f"{self.mass:.9g}",
            "mass balance": f"{self.mass_balance:.1e} relative",
            "least density": f"{self.density.min():.6g}",
            "realizable": "yes" if self.realizable else "no",
        }
        if self.record.memory:  # an iterated closure may regularise at each node and stage
            nodes = self.settings.scheme_order
            stages = min(self.settings.scheme_order, 3)
            closures = self.steps * stages * self.state.mesh.cells * nodes
            lines["regularised"] = f"{self.regularised} of {closures} closures"
        elif self.regularised:
            lines["regularised"] = f"{self.regularised} states"
        return lines

    def _lines_on_fractions(self) -> dict[str, str]:
        """What becomes of the particles that enter on the left."""
        if not self.lit:
            return {}
        lines = {
            "reflectance": f"{self.reflectance:.6g}",
            "transmittance": f"{self.transmittance:.6g}",
        }
        if not self.rates.emitted:  # or it would count the source's particles too
            lines["absorbed fraction"] = f"{self.absorbed_fraction:.6g}"
        return lines

    def _lines_on_shares(self) -> dict[str, str]:
        """What has become of all particles, in a run in time."""
        if self.problem.steady or not self._supplied:
            return {}
        totals = self.totals
        origins = {
            "entered": totals.entered_left + totals.entered_right,
            "were emitted": totals.emitted,
            "were there at t = 0": self.state.initial_mass,
        }
        fates = {
            "escaped left": totals.escaped_left,
            "escaped right": totals.escaped_right,
            "absorbed": totals.absorbed,
            "still inside": self.mass,
        }
        whence = " or ".join(origin for origin, amount in origins.items() if amount)
        shares = {fate: f"{100 * amount / self._supplied:.6g} %" for fate, amount in fates.items()}
        return {"particles": f"{self._supplied:.6g} {whence}", **shares}

    def _lines_on_errors(self) -> dict[str, str]:
        """The estimated errors, if there are any."""
        lines = {}
        if not math.isnan(self.estimated_cell_error):
            lines["error of the grid"] = f"{self.estimated_cell_error:.1e}, without the model's"
        if not math.isnan(self.estimated_error):
            currents, density = self.estimated_error, self.estimated_density_error
            lines["estimated error"] = (
                f"{currents:.1e} in the currents, {density:.1e} in the density"
            )
        return lines

    @property
    def lit(self) -> bool:
        """Whether enough enters on the left for a reflectance and a transmittance to mean much.

        :meta private:
        """
        least = _LEAST_LIGHT * max(self.rates.gains, self.rates.losses)
        return self.rates.entered_left > least and self._still_enters
