"""The Galerkin matrices that the shape of a cell gives, in a slab or in a sphere.

With the area A(z) and the nodes' polynomials ℓ_i, streaming in the weak form is

    Σ_j M_ij dc_j/dt = ∫ A ℓ_i′ F dz − [A ℓ_i F̂] + ∫ (A/z) ℓ_i G dz,

where F is the flux, F̂ that through the faces, and G the angular term of a sphere. All integrals are
exact, so a constant ψ stays constant, and the cell at the centre is like any other.
"""

from typing import NamedTuple

import numpy as np

from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.moments.basis import Array
from kershaw.solver.moments.piecewise import element
from kershaw.solver.moments.quadrature import gauss


class Shape(NamedTuple):
    """What streaming gives the rate of node i, times Δz."""

    volume: Array  # [cell, i, j]: from the flux at node j
    lift: Array  # [cell, left or right, i]: from the flux into the cell through that face
    turning: Array  # [cell, i, j]: from the angular term at node j


def flat(degree: int) -> Shape:
    """The shape of one cell of a slab, whose mass matrix M is lumped onto the nodes."""
    polynomials = element(degree)
    lift = np.eye(degree + 1)[[0, -1]] / polynomials.weights
    volume = polynomials.volume[None]
    return Shape(volume=volume, lift=lift[None], turning=0 * volume)


def shells(mesh: Mesh) -> Shape:
    """The shapes of the cells of a sphere.

    M is ∫ A ℓ_i ℓ_j dz, plus what lumping adds in a slab of the cell's mean area. That keeps the
    mass, and makes a thin shell a slab. Lumping itself would give the centre's node no weight.
    """
    polynomials = mesh.element
    xi, weights = gauss(mesh.degree + 2)
    values = polynomials.at(xi)  # [point, node]
    radii = mesh.points(xi)
    mean_areas = mesh.node_areas.sum(axis=1, keepdims=True)
    areas = mesh.area(radii) / mean_areas  # relative, as every matrix is divided by the mean area

    def means(factor: Array, tests: Array = values) -> Array:
        """The means [cell, i, j] of factor × tests_i × ℓ_j."""
        return np.asarray(tests.T * (factor * weights / 2)[:, None] @ values)

    lumping = np.diag(polynomials.weights) - means(np.ones((1, len(xi))))
    inverse_mass = np.linalg.inv(means(areas) + lumping)
    face_areas = mesh.area(mesh.points(np.array([-1.0, 1.0]))) / mean_areas
    slopes = 2 * values @ polynomials.derivative.T  # Δz dℓ_i/dz [point, node], as ξ spans two
    return Shape(
        volume=inverse_mass @ means(areas, slopes),
        lift=inverse_mass[:, [0, -1]] * face_areas[..., None],
        turning=inverse_mass @ means(areas * mesh.widths[:, None] / radii),
    )
