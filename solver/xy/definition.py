"""One stage of the scheme in x–y, in plain NumPy. `kernel.py` is its fast form.

On each level, ∂_t c + speed · ∇·F(c) = −L c + source, where L is the rate of collisions. The scheme
is second-order finite volumes: central slopes that the closure limits, and a Lax–Friedrichs flux.

Moments are [ix, iy, level, entry]. The entries c_0, Re c_1, Im c_1, … are the Fourier moments in
the azimuth of a level's share of the particles. A `padded` array has `GHOSTS` more cells beyond
each side, which `walls.py` fills.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kershaw.solver.closures.circle import Closure2D
from kershaw.solver.moments.basis import Array
from kershaw.solver.xy.levels import Levels

GHOSTS = 2  # a face needs the cell beyond it, and that cell's slope needs one more
VACUUM = 1e-280  # a lesser density counts as none, since it has too few digits for a closure


@dataclass(frozen=True, eq=False)
class Scheme2D:
    """The coefficients of the scheme."""

    closure: Closure2D
    levels: Levels
    widths: tuple[float, float]  # Δx and Δy
    wraps: tuple[bool, bool]  # whether x and y are periodic
    sigma_a: Array  # [ix, iy]
    sigma_s: Array  # [operator, ix, iy]
    transport_scattering: Array  # σ_s (1 − g) [ix, iy]
    transfers: Array  # [operator, n, to, from], as `Levels.transfers` gives them
    damping: Array  # [n], the rates of the filter

    @property
    def cells(self) -> tuple[int, int]:
        """The number of cells along x and along y."""
        nx, ny = self.sigma_a.shape
        return nx, ny

    @property
    def longest_step(self) -> float:
        """The Δt up to which streaming takes no more from a face than it has."""
        return 1 / sum(2 / width for width in self.widths)

    def implicitness(self, dt: float) -> Array:
        """The least fraction s [ix, iy] of the collisions that must be implicit to keep ψ ≥ 0.

        The explicit rest may remove what streaming spares. Thin cells have s = 0, and second order.
        """
        losses = self.transfers[:, 0].sum(axis=1).max(axis=1)
        rate = self.sigma_a + np.tensordot(losses, self.sigma_s, axes=1) + self.damping.max()
        spare = max(1 / dt - 1 / self.longest_step, 0)
        return np.asarray(1 - spare / np.maximum(rate, max(spare, VACUUM)))

    def thinness(self, axis: int) -> Array:
        """1/(1 + σΔx) at the faces across an axis, with the thinner neighbour's σ_s (1 − g)."""
        ends = [(1, 1) if each == axis else (0, 0) for each in range(2)]
        sigma = np.pad(self.transport_scattering, ends, "wrap" if self.wraps[axis] else "edge")
        thinner = np.minimum(np.delete(sigma, 0, axis), np.delete(sigma, -1, axis))
        return np.asarray(1 / (1 + thinner * self.widths[axis]))


def stage(
    scheme: Scheme2D,
    padded: Array,
    walls: Mapping[tuple[int, int], Array],
    emission: Array,
    dt: float,
) -> Array:
    """The moments after c ← c + Δt (I + sΔt L)⁻¹ R(c), where R is the whole rate of change.

    `walls` has the flux [cell, level, entry] through each open side, by its axis and its end, which
    is 0 or −1. `emission` [ix, iy] is the density that the sources add in a unit of time.
    """
    c = padded[GHOSTS:-GHOSTS, GHOSTS:-GHOSTS]
    rate = np.zeros_like(c)
    rate[..., 0] = emission[..., None] * scheme.levels.weights
    for axis, width in enumerate(scheme.widths):
        through = fluxes(scheme, padded, axis)
        for end in 0, -1:
            if (axis, end) in walls:
                through.swapaxes(0, axis)[end] = walls[axis, end]
        rate -= np.diff(through, axis=axis) / width

    implicit_time = dt * scheme.implicitness(dt)[..., None, None]
    after = c.copy()
    for entry in range(scheme.closure.size):
        collisions = collision_rates(scheme, n=(entry + 1) // 2)
        whole_rate = rate[..., entry, None] - collisions @ c[..., entry, None]
        matrix = np.eye(len(scheme.levels)) + implicit_time * collisions
        after[..., entry] += dt * np.linalg.solve(matrix, whole_rate)[..., 0]
    # Where the dissipation is lowered, only the density is sure to stay positive.
    return scheme.closure.module.project(after) if scheme.closure.realizable else after


def faces(scheme: Scheme2D, before: Array, c: Array, after: Array) -> tuple[Array, Array]:
    """The moments at the lower and the upper face of cells c, from their two neighbours."""
    change = (after - before) / 4  # over half a cell, at the central slope
    if scheme.closure.realizable:
        beams = np.s_[..., scheme.levels.first_beam :, :]
        density = np.maximum(c[..., :1], VACUUM)
        in_proportion = c * (change[..., :1].clip(-density, density) / density)
        change *= scheme.closure.module.slope_factor(c, change)[..., None]
        change[beams] = in_proportion[beams]  # a beam keeps its one direction
    return c - change, c + change


def fluxes(scheme: Scheme2D, padded: Array, axis: int) -> Array:
    """The fluxes through all faces across an axis, along which there is one more than of cells."""
    closure, normal = scheme.closure, np.eye(2)[axis]
    lines = padded.swapaxes(0, axis)[:, GHOSTS:-GHOSTS]
    lower, upper = faces(scheme, lines[:-2], lines[1:-1], lines[2:])
    behind, ahead = upper[:-1], lower[1:]
    mean_flux = (closure.module.flux(behind, normal) + closure.module.flux(ahead, normal)) / 2

    # Thick cells need less dissipation, or it would outweigh their true diffusion. Down to the
    # faces' own mean cosines, it keeps the density positive.
    dissipation = scheme.thinness(axis).swapaxes(0, axis)[..., None]
    if closure.realizable:
        for face in behind, ahead:
            cosine = abs(face[..., 1 + axis]) / np.maximum(face[..., 0], VACUUM)
            dissipation = np.maximum(dissipation, cosine)
    at_speed_one = mean_flux - dissipation[..., None] * (ahead - behind) / 2
    return np.asarray(scheme.levels.speeds[:, None] * at_speed_one).swapaxes(0, axis)


def collision_rates(scheme: Scheme2D, n: int) -> Array:
    """L [ix, iy, to, from] for the moments of order n."""
    losses = [np.diag(transfers[0].sum(axis=0)) for transfers in scheme.transfers]
    scattering = np.tensordot(scheme.sigma_s, losses - scheme.transfers[:, n], axes=(0, 0))
    removal = scheme.sigma_a + scheme.damping[n]
    return np.asarray(scattering + removal[..., None, None] * np.eye(len(scheme.levels)))


def leaving(scheme: Scheme2D, near: Array, end: int, matrix: Array) -> Array:
    """What leaves an open side at speed one, from its cells between their neighbours [3, …].

    `matrix` is the side's `outflow_matrix`, and `end` is 0 or −1 for the lower or the upper side.
    """
    face = faces(scheme, *near)[end]
    flux = _continued(scheme.closure, face, matrix.shape[1] // 2) @ matrix.T
    if not scheme.closure.realizable:
        return np.asarray(flux)
    # At the wall of a thick cell the limiter always acts. What it adds to the face must not leave.
    before, density, after = near[..., 0]
    unlimited = density + (1 if end else -1) * (after - before) / 4
    fraction = (unlimited / np.maximum(face[..., 0], np.maximum(unlimited, VACUUM))).clip(0)
    return np.asarray(flux * np.where(flux[..., 0] > 0, fraction, 0)[..., None])


def _continued(closure: Closure2D, c: Array, order: int) -> Array:
    """The entries of the moments up to a higher order, of the closure's own ψ."""
    moments = [c[..., 2 * n - 1] + 1j * c[..., 2 * n] for n in range(1, closure.order + 1)]
    schur = closure.module.no_prediction if closure.linear else closure.module.schur
    r_re, r_im, *_ = schur(np.moveaxis(c, -1, 0))
    _, *a = (re + 1j * im for re, im in zip(*closure.module.predictor(r_re, r_im), strict=True))
    while len(moments) < order:  # linear prediction: c_n = −Σ a_k c_{n−k}
        terms = [a_k * moments[-k] for k, a_k in enumerate(a, start=1)]
        moments.append(-np.sum(terms, axis=0))
    return np.concatenate([c[..., :1], np.stack(moments, axis=-1).view(float)], axis=-1)
