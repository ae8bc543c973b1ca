"""What has become of the particles of a run: its mass, its ledger, and its fractions."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from numpy.typing import ArrayLike

from kershaw.errors import FileError
from kershaw.solver.moments.basis import (
    Array,
)
from kershaw.solver.result.ledger import Ledger, Ledgers
from kershaw.solver.result.outcome import Outcome, within
from kershaw.solver.result.timeline import Timeline, peak_of_inflow, require_curves

_LEAST_LIGHT = 1e-6  # of all gains or losses: a weaker inflow gives no meaningful reflectance
_FADED = 1e-3  # of its peak: what escapes after an inflow has fallen so far entered earlier


class Balance(Outcome):
    """An outcome with its ledger, at the end and over time."""

    @property
    def mass(self) -> float:
        """The particles at the last time: ∫u_0/c dz in a slab, and ∫u_0/c 4πr² dr in a sphere.

        Here c is the problem's ``speed``. With matter, this is the energy of the radiation.

        Examples
        --------
        >>> print(f"{kershaw.solve('plane-source', 'K2', cells=60).mass:.4f}")
        2.0000
        """
        return (self.state.mass(self.record.space) + self.beams.mass) / self.problem.speed

    @property
    def matter_energy(self) -> float:
        """The energy that the matter holds at the last time, counted from T = 0, or 0 without any.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), heat_capacity=3, temperature=2)
        >>> s = kershaw.solve(kershaw.Problem(final_time=1, layers=[layer]), "HP1", cells=4)
        >>> print(f"{s.matter_energy:.4f}")
        6.0000
        """
        return self.state.matter_energy / self.problem.speed

    @cached_property
    def totals(self) -> Ledger:
        """What entered, escaped, was emitted and was absorbed since t = 0, as a ``Ledger``.

        Where ``time`` is infinite, it is what does so in one unit of time.

        Examples
        --------
        >>> print(f"{kershaw.solve('source-beam', 'K2', cells=60).totals.emitted:.2f}")
        2.50
        """
        if not self.state.in_physical_time:
            return self.rates
        return (self.state.totals + self.beams.totals) / self.problem.speed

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
            speed=self.problem.speed,
        )

    def _over_time(self, entries_at: Callable[[Array], Array], t: ArrayLike) -> Ledgers:
        """The entries [time, column] of a ledger at a user's times, in the shape of those."""
        times = within(t, (0, self.time), "t", "the run")
        entries = entries_at(times.ravel())
        return Ledgers(*(column.reshape(times.shape)[()] for column in entries.T.copy()))

    @property
    def held_at_start(self) -> float:
        """The ``mass`` and the ``matter_energy`` at t = 0, together.

        :meta private:
        """
        return (self.state.initial_mass + self.state.initial_energy) / self.problem.speed

    @property
    def supplied(self) -> float:
        """All particles that were there at t = 0, or have entered or been emitted since.

        :meta private:
        """
        standing_mass = self.beams.mass / self.problem.speed if self.beams.standing else 0.0
        return self.held_at_start + standing_mass + self.totals.gains

    @property
    def mass_balance(self) -> float:
        """The particles that the totals do not account for, as a fraction of all that there were.

        It includes the ``matter_energy``. Where ``time`` is infinite, it compares the rates.

        Examples
        --------
        >>> print(kershaw.solve("source-beam", "K2", cells=60).mass_balance < 1e-12)
        True
        """
        if not self.state.in_physical_time:
            return abs(1 - self.rates.losses / self.rates.gains) if self.rates.gains else 0.0
        supplied = self.supplied
        missing = supplied - self.totals.losses - self.mass - self.matter_energy
        return abs(missing) / supplied if supplied else 0.0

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
        divide the ``totals`` instead. In a sphere, the left is the inner surface, so a full ball
        has no reflectance.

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

        It is NaN where ``reflectance`` is. So it is in a run in time with matter, whose gain is no
        part of the ``rates``: see ``matter_energy``.

        Examples
        --------
        >>> layer = kershaw.Layer(z=(0, 1), sigma_a=1)
        >>> absorber = kershaw.Problem(final_time="steady", layers=[layer], left="beam")
        >>> s = kershaw.solve(absorber, "HK2")
        >>> print(f"{s.absorbed_fraction:.4f}")
        0.6321
        """
        if self.problem.has_matter and not self.problem.steady:
            return math.nan
        return self._over_entering(self.rates.absorbed)

    @property
    def lit(self) -> bool:
        """Whether enough enters on the left for a reflectance and a transmittance to mean much.

        :meta private:
        """
        least = _LEAST_LIGHT * max(self.rates.gains, self.rates.losses)
        return self.rates.entered_left > least and self._still_enters
