"""The steady diffusion equation −∇·(D∇ρ) + σ_a ρ = q on the cells, which guides a steady run.

It never enters the answer, so it may be rough: a void diffuses as if its mean free path were the
size of the rectangle.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from kershaw.solver.moments.basis import Array
from kershaw.solver.xy.setup import Setup2D

# In thick cells, the scheme damps a wave from 1 to 1.7 times as fast as this equation does. This
# part of the correction leaves the least error in the worst case.
_RELAXATION = 2 / (1 + 1.7)
_MOST_FACTOR = 4  # by which one correction may change a density, which so stays positive


class Diffusion:
    """The diffusion equation of a problem, with Marshak's condition at its open sides."""

    def __init__(self, setup: Setup2D) -> None:
        self._setup = setup
        problem = setup.problem
        self.longer_side = max(high - low for low, high in (problem.x, problem.y))
        self._leaks = np.reshape([side.leak for _, side in problem.sides], (2, 2))  # [axis, end]

    @property
    def keeps_mass(self) -> bool:
        """Whether nothing is absorbed or escapes. Then the equation has no unique solution."""
        return not (self._leaks.any() or self._setup.medium.sigma_a.any())

    def response(self, emission: Array) -> Array:
        """The steady density [ix, iy] under an emission [ix, iy], which may have any sign."""
        return np.asarray(self._lu.solve(emission.ravel())).reshape(emission.shape)

    def correction(self, rate: Array, density: Array) -> Array:
        """The factor [ix, iy] that would bring a density to rest, from its rate of change."""
        change = _RELAXATION * self.response(rate)
        factor = 1 + change / np.where(density > 0, density, np.inf)
        # A cell at a leaking side follows its neighbour within a few steps, which is no diffusion.
        for axis, leaks in enumerate(self._leaks):
            lines = factor.swapaxes(0, axis)
            for end, neighbour, leak in zip((0, -1), (1, -2), leaks, strict=True):
                if leak and len(lines) > 2:
                    lines[end] = lines[neighbour]
        return np.asarray(factor.clip(1 / _MOST_FACTOR, _MOST_FACTOR))

    @cached_property
    def _lu(self) -> SuperLU:
        setup = self._setup
        scheme, levels = setup.scheme, setup.levels
        sigma_t = np.maximum(scheme.sigma_a + scheme.transport_scattering, 1 / self.longer_side)
        diffusivity = levels.weights @ levels.speeds**2 / (2 * sigma_t)
        outflow = levels.weights @ levels.speeds / np.pi  # of an isotropic ψ of density one

        numbers = np.arange(sigma_t.size).reshape(sigma_t.shape)
        removal = scheme.sigma_a.copy()
        matrix = sparse.csc_array((numbers.size, numbers.size))
        identity = sparse.eye_array(numbers.size, format="csr")
        for axis, width in enumerate(scheme.widths):
            cells = numbers.swapaxes(0, axis)
            resistance = (width / (2 * diffusivity)).swapaxes(0, axis)  # from a centre to a face
            faces = slice(None) if scheme.wraps[axis] else slice(-1)
            behind, ahead = cells[faces].ravel(), np.roll(cells, -1, 0)[faces].ravel()
            across = (resistance + np.roll(resistance, -1, 0))[faces].ravel()
            difference = identity[ahead] - identity[behind]
            matrix += difference.T @ sparse.diags_array(1 / (across * width)) @ difference
            for end, leak in zip((0, -1), self._leaks[axis], strict=True):
                escape = 2 * outflow * leak / (2 - leak)  # Marshak's net current per wall density
                removal.swapaxes(0, axis)[end] += escape / (1 + escape * resistance[end]) / width
        matrix += sparse.diags_array(removal.ravel())
        return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A")
