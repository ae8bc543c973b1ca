"""The exact solutions of the built-in problems.

The plane source and the line source are those of B. D. Ganapol et al., LA-UR-01-1854, 2001.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kershaw.errors import SettingsError
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.quadrature import gauss, refine
from kershaw.solver.moments.states import in_chunks

MAX_TIME = 20.0  # later, the integrand oscillates and cancels to rounding
_POINTS_AT_ONCE = 256  # that share one adaptive quadrature, to bound its memory
_FIRST_PANELS = 16  # enough for that quadrature to see the oscillations

LINE_SOURCE_WIDTH = 0.03  # that of the built-in problem
_TAIL = 8.5  # standard deviations, beyond which a Gaussian is below rounding
_MOST_WIDTHS = 1000  # that the front may have travelled: the work grows with their square
_LEAST_NODES = 200  # which resolve the plane source's logarithm at its front

# A ball's ψ bends ever more sharply towards the rays that graze it. Panels that halve towards those
# rays follow that down to rounding, with so many nodes in each.
_HALVINGS = 50
_PANEL_NODES = 12


def plane_source_exact(z: ArrayLike, t: float = 1.0, mass: float = 1.0) -> Any:
    """Give Ganapol's exact density of the plane source, to measure a model's error against.

    An isotropic pulse starts at z = 0 and t = 0, in an infinite medium with σ_s = 1 and no
    absorption.

    Parameters
    ----------
    z : array_like
        The positions.
    t : float
        The time, above 0 and up to 20.
    mass : float
        The pulse's ∫u_0 dz. The built-in problem "plane-source" has ``mass=2``.

    Returns
    -------
    float or ndarray
        The density u_0, in the shape of ``z``. At the fronts z = ±t, it is the limit from inside.

    Raises
    ------
    SettingsError
        If the time is out of range, or a position is not finite.

    Examples
    --------
    At the front, only the uncollided particles are left, with the density exp(−t)/(2t).

    >>> print(kershaw.plane_source_exact([1.0, 1.5]).round(4))
    [0.1839 0.    ]
    """
    points = np.asarray(z, dtype=float)
    if not 0 < t <= MAX_TIME or not np.isfinite(points).all():
        raise SettingsError(f"the exact solution needs a finite z and 0 < t ≤ {MAX_TIME:g}")
    # Both terms lack their common factor e^(−t). The uncollided one is flat between the fronts.
    density = np.where(abs(points) <= t, 1 / (2 * t), 0.0)
    behind_front = abs(points) < t
    if behind_front.any():
        eta = abs(points[behind_front]) / t
        integral = in_chunks(lambda chunk: _collided_integral(chunk, t), eta, _POINTS_AT_ONCE)
        density[behind_front] += (1 - eta**2) / (8 * np.pi) * integral
    return mass * np.exp(-t) * density


def line_source_exact(r: ArrayLike, t: float = 1.0, width: float = LINE_SOURCE_WIDTH) -> Any:
    """Give Ganapol's exact density of the line source, to measure a model's error against.

    An isotropic pulse of mass one starts around the z axis at t = 0, in an infinite medium with
    σ_s = 1 and no absorption. Its density is then a Gaussian in the distance from the axis.

    Parameters
    ----------
    r : array_like
        The distances from the axis.
    t : float
        The time, above 0 and up to 20.
    width : float
        The Gaussian's standard deviation, at least t/1000. The default is that of the built-in
        problem "line-source".

    Returns
    -------
    float or ndarray
        The density, in the shape of ``r``.

    Raises
    ------
    SettingsError
        If the time or the width is out of range, or a distance is negative or not finite.

    Notes
    -----
    The plane source is the line source's integral along y, so the two have one Fourier transform.
    It is multiplied by that of the Gaussian, and inverted by Hankel's integral.

    Examples
    --------
    >>> print(kershaw.line_source_exact([0.0, 0.96, 1.5]).round(4))
    [0.3933 0.3078 0.    ]
    """
    from scipy.special import j0, roots_legendre

    radii = np.asarray(r, dtype=float)
    if not 0 < t <= MAX_TIME or not (np.isfinite(radii) & (radii >= 0)).all():
        raise SettingsError(f"the exact solution needs a finite r ≥ 0 and 0 < t ≤ {MAX_TIME:g}")
    if not t / _MOST_WIDTHS <= width < math.inf:
        raise SettingsError(f"width must be finite and at least t/{_MOST_WIDTHS}, not {width!r}")
    reach, highest = t + _TAIL * width, _TAIL / width  # of the radii, and of the wave numbers
    nodes, weights = roots_legendre(_LEAST_NODES + math.ceil(highest * reach * 2 / 3))
    nodes, weights = (nodes + 1) / 2, weights / 2

    z, k = t * nodes, highest * nodes
    masses = 2 * t * weights * plane_source_exact(z, t)
    transform = in_chunks(lambda chunk: np.cos(np.outer(chunk, z)) @ masses, k, _POINTS_AT_ONCE)
    terms = highest * weights * k * transform * np.exp(-((k * width) ** 2) / 2) / (2 * np.pi)

    density = np.zeros(radii.shape)
    if (is_reached := radii < reach).any():
        density[is_reached] = in_chunks(
            lambda chunk: j0(np.outer(chunk, k)) @ terms, radii[is_reached], _POINTS_AT_ONCE
        )
    return np.maximum(density, 0)


def homogeneous_sphere_exact(
    r: ArrayLike, sigma_a: float = 4.0, source: float | None = None, radius: float = 1.0
) -> Array:
    """Give the exact moments of a glowing ball in a void, to measure a model's error against.

    Nothing scatters, so ψ = Q (1 − exp(−σ_a s))/σ_a on a ray that has come the length s through the
    ball. The defaults are those of the built-in problem "homogeneous-sphere".

    Parameters
    ----------
    r : array_like
        The radii, inside or outside the ball.
    sigma_a : float
        The ball's absorption cross section.
    source : float, optional
        Its source Q. By default that equals σ_a, so that ψ = 1 deep inside.
    radius : float
        Its radius.

    Returns
    -------
    ndarray, shape (..., 3)
        The moments u_0, u_1 and u_2, with the shape of ``r`` in front, as from ``Solution.at``. The
        first is the density. The flux factor is u_1/u_0, and the Eddington factor is u_2/u_0.

    Raises
    ------
    SettingsError
        If a number is negative or not finite, or the ball's radius is zero.

    Examples
    --------
    At the centre, ψ = 1 − exp(−4) in all directions. Far outside, it is almost a beam.

    >>> density, flux, pressure = kershaw.homogeneous_sphere_exact([0.0, 3.0]).T
    >>> print(density.round(4), (pressure / density).round(4))
    [1.9634 0.0554] [0.3333 0.9454]
    """
    from scipy.special import exprel

    radii = np.asarray(r, dtype=float)
    source = sigma_a if source is None else source
    numbers = np.append(radii, [sigma_a, source, radius])
    if not (np.isfinite(numbers) & (numbers >= 0)).all() or radius == 0:
        raise SettingsError(
            "the exact solution needs finite r ≥ 0, sigma_a ≥ 0, source ≥ 0 and radius > 0"
        )

    def moments(chunk: Array) -> Array:
        mu, weights, chords = _rays_through_ball(chunk[:, None] / radius)
        psi = source * radius * chords * exprel(-sigma_a * radius * chords)
        return np.stack([(weights * psi * mu**n).sum(axis=1) for n in range(3)], axis=-1)

    return np.reshape(in_chunks(moments, radii.ravel(), _POINTS_AT_ONCE), (*radii.shape, 3))


def _rays_through_ball(r: Array) -> tuple[Array, Array, Array]:
    """A rule over the rays that have met the unit ball before they reach the radii r [point, 1].

    Returns their μ, their weights and their lengths within the ball, each as [point, ray].
    """
    x, w = gauss(_PANEL_NODES)
    edges = np.append(0.0, 0.5 ** np.arange(_HALVINGS, -1, -1))
    half_widths = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + half_widths * (x + 1)).ravel()
    nodes, weights = np.append(nodes, -nodes), np.tile((half_widths * w).ravel(), 2)

    # Inside, the nodes are μ. A ray meets the surface at the cosine g.
    inner = np.minimum(r, 1)
    g = np.sqrt((1 - inner**2) + (inner * nodes) ** 2)
    inner_chords = np.maximum(inner * nodes + g, 0)
    # Outside, the positive nodes are g, and r² μ dμ = g dg.
    sine = 1 / np.maximum(r, 1)
    mu = np.sqrt((1 - sine**2) + (sine * nodes) ** 2)
    outer_weights = weights * sine**2 * np.maximum(nodes, 0) / mu
    return (
        np.where(r < 1, nodes, mu),
        np.where(r < 1, weights, outer_weights),
        np.where(r < 1, inner_chords, 2 * abs(nodes)),
    )


def _collided_integral(eta: Array, t: float) -> Array:
    """The integral of sec²(v/2) Re(ξ² exp(t(1 − η²)ξ/2)) over 0 < v < π, for each η = |z|/t."""

    def integrand(nodes: Array) -> Array:
        v = nodes[:, None]
        xi = (2 * np.arctanh(eta) + 1j * v) / (eta + 1j * np.tan(v / 2))
        return np.asarray((xi**2 * np.exp(t * (1 - eta**2) * xi / 2)).real / np.cos(v / 2) ** 2)

    edges = np.linspace(0, np.pi, _FIRST_PANELS + 1)
    levels = refine(integrand, edges[:-1], edges[1:])
    return np.asarray(sum(panels.weighted.sum(axis=(0, 1)) for panels in levels))
