"""The four sides: the ghost cells beyond them, and the flux through those that are open.

A periodic side and a perfect mirror that lets nothing in need only their ghost cells. Any other
side is open: what leaves is an integral of the closure's own ψ at the face, of which the albedos
send a part back, and what enters is prescribed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kershaw.solver.moments.basis import Array, Indices
from kershaw.solver.problem.boundaries import Boundary
from kershaw.solver.problem.sides import Beam2D, Inflow2D
from kershaw.solver.xy.definition import GHOSTS
from kershaw.solver.xy.levels import Levels
from kershaw.solver.xy.medium import DENSITY_PER_PSI
from kershaw.solver.xy.setup import Setup2D, images_of_a_beam
from kershaw.solver.xy.supply import Supply

# max(cos φ, 0) is expanded in so many Fourier terms. They are tapered, which confines the error to
# grazing directions: without that, 1e-4 of an entering beam would count as leaving.
TERMS = 48
_TAPER_ORDER = 8  # of the exponential filter, which falls from one to rounding at the last term
_TAPER = np.finfo(float).eps ** ((np.arange(TERMS + 1) / TERMS) ** _TAPER_ORDER)


@dataclass(frozen=True, eq=False)
class Wall2D:
    """One side of the rectangle. Its fluxes are [cell, level, entry], outward, per unit length."""

    name: str
    axis: int  # the one that it lies across
    end: int  # of that axis: 0 or −1
    boundary: Boundary
    order: int
    levels: Levels
    images: Indices  # [level]: the level into which this side reflects it
    inflow: Supply  # the isotropic ψ that enters
    beams: tuple[tuple[int, float, Supply], ...]  # each one's level, angle in radians and current

    @property
    def outward(self) -> int:
        """The sign of the outward normal along the axis."""
        return 1 if self.end else -1

    @cached_property
    def is_open(self) -> bool:
        """Whether it has a flux of its own, and not that between a cell and its ghost."""
        lets_in = any(isinstance(part, Inflow2D | Beam2D) for part in self.boundary.parts())
        return not self.boundary.wraps and (self.boundary.specular < 1 or lets_in)

    @property
    def varies(self) -> bool:
        """Whether what enters depends on the time."""
        return self.inflow.varies or any(current.varies for *_, current in self.beams)

    def fill_ghosts(self, padded: Array, depth: int) -> None:
        """Fill in one layer of ghost cells, counted from 1. A layer needs those before it."""
        lines = padded.swapaxes(0, self.axis)[:: -self.outward, GHOSTS:-GHOSTS]  # from this side
        cells = len(lines) - 2 * GHOSTS
        ghost = GHOSTS - depth
        if self.boundary.wraps:
            lines[ghost] = lines[ghost + cells]
        elif not self.is_open:
            lines[ghost] = self._reflected(lines[GHOSTS + depth - 1])
        elif depth == 1:  # on a straight line, so that the wall's cell has a one-sided slope
            lines[ghost] = 2 * lines[GHOSTS] - lines[GHOSTS + min(1, cells - 1)]

    def cells_and_neighbours(self, padded: Array) -> Array:
        """The moments [3, cell, level, entry] of the wall's cells between their two neighbours."""
        lines = padded.swapaxes(0, self.axis)[:, GHOSTS:-GHOSTS]
        wall = len(lines) - GHOSTS - 1 if self.end else GHOSTS
        return lines[wall - 1 : wall + 2]

    @cached_property
    def outflow_matrix(self) -> Array:
        """The matrix from the moments of ψ up to the order N + TERMS to what leaves at speed one.

        That is the moments of max(cos φ, 0) ψ up to the order N, with φ from the outward normal.
        """
        highest = self.order + TERMS
        entries = np.eye(2 * highest + 1)
        positive = entries[1::2] + 1j * entries[2::2]
        moments = np.vstack([positive[::-1].conj(), entries[0], positive])  # c_n is row highest + n
        normal = self.outward * 1j**self.axis  # as a complex number
        k = np.arange(-TERMS, TERMS + 1)
        terms = _positive_cosine()[abs(k)] * normal ** (-k.astype(complex))
        density, *higher = (terms @ moments[highest + n + k] for n in range(self.order + 1))
        return np.array([density.real, *(part for c in higher for part in (c.real, c.imag))])

    def entering(self, start: float, end: float) -> Array:
        """The inward flux of the inflow and the beams, as its mean over a span of time."""
        density = DENSITY_PER_PSI * self.inflow.mean(start, end)
        flux = density[:, None, None] * self._isotropic_inflow
        for level, angle, current in self.beams:
            higher = np.exp(1j * angle * np.arange(1, self.order + 1))
            flux[:, level] += np.outer(current.mean(start, end), [1, *higher.view(float)])
        return np.asarray(flux)

    def net_flux(self, leaving: Array, entering: Array) -> tuple[Array, float]:
        """The whole outward flux, and the sum over the cells of the current that escapes.

        `leaving` is the flux at speed one that `outflow_matrix` gives.
        """
        flux = self.levels.speeds[:, None] * leaving
        arriving = flux[..., 0].sum(axis=1)
        if self.boundary.leak < 1:
            of_unit_current = self._isotropic_inflow / self._isotropic_inflow[:, 0].sum()
            isotropic = arriving[:, None, None] * of_unit_current
            flux -= self.boundary.returned(self._reflected(flux), isotropic)
        return flux - entering, self.boundary.leak * float(arriving.sum())

    def _reflected(self, moments: Array) -> Array:
        """The mirror image of moments [cell, level, entry]."""
        return np.asarray(moments[:, self.images] * self._mirror)

    @cached_property
    def _mirror(self) -> Array:
        """The sign [entry] that a reflection in this side gives each entry."""
        of_real_parts = (1.0 if self.axis else -1.0) ** np.arange(1, self.order + 1)
        return np.append(1.0, np.column_stack([of_real_parts, -of_real_parts]))

    @cached_property
    def _isotropic_inflow(self) -> Array:
        """The inward flux [level, entry] of an isotropic ψ of density one."""
        on_one_level = self._mirror * self.outflow_matrix[:, 0]
        return np.outer(self.levels.speeds * self.levels.weights, on_one_level)


def sides_of(setup: Setup2D) -> list[Wall2D]:
    """The left, the right, the bottom and the top side."""
    problem, medium, levels = setup.problem, setup.medium, setup.levels
    # [beam, whether it is reversed along x, whether along y]
    beam_levels = np.arange(levels.first_beam, len(levels)).reshape(-1, *images_of_a_beam(problem))
    sides = []
    for number, (name, boundary) in enumerate(problem.sides):
        axis, is_upper = divmod(number, 2)
        beams = zip(problem.beams, beam_levels[:, 0, 0], medium.beams, strict=True)
        side = Wall2D(
            name=name,
            axis=axis,
            end=-1 if is_upper else 0,
            boundary=boundary,
            order=setup.closure.order,
            levels=levels,
            images=np.append(np.arange(levels.first_beam), np.flip(beam_levels, 1 + axis)),
            inflow=medium.inflows[number],
            beams=tuple(
                (level, np.radians(beam.angle_on(name)), current)
                for (where, beam), level, current in beams
                if where == name
            ),
        )
        sides.append(side)
    return sides


def _positive_cosine() -> Array:
    """The Fourier coefficients [k] of max(cos φ, 0), which is (cos φ + |cos φ|)/2."""
    even = np.arange(0, TERMS + 1, 2)
    coefficients = np.zeros(TERMS + 1)
    coefficients[even] = _TAPER[even] * (-1) ** (even // 2) / (np.pi * (1 - even**2))
    coefficients[1] = 1 / 4
    return coefficients
