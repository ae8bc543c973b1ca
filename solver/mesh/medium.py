"""The layers averaged over a run of cells, and the exact collision step that follows from them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kershaw.solver.closures import Closure
from kershaw.solver.mesh import splitting
from kershaw.solver.moments.basis import LEGENDRE, Array, conversion
from kershaw.solver.problem.sampling import Angles, Range, Sampler
from kershaw.solver.problem.scattering import Isotropic, Scattering
from kershaw.solver.problem.schema import located
from kershaw.solver.problem.slab import Problem

ISOTROPIC_MARGIN = 1e-12  # blended into realizable moments, so that rounding cannot push them out


def with_margin(moments: Array, closure: Closure) -> Array:
    """Moments, on the last axis, with the isotropic margin if the closure needs it."""
    if not closure.realizable:
        return moments
    isotropic = moments[..., :1] * closure.basis.isotropic(moments.shape[-1] - 1)
    return moments + ISOTROPIC_MARGIN * (isotropic - moments)


def is_isotropic(problem: Problem) -> bool:
    """Whether all scattering and all sources are."""
    return all(
        isinstance(layer.scattering, Isotropic) and "mu" not in layer.source.whole.variables
        for layer in problem.layers
    )


def is_constant(problem: Problem) -> bool:
    """Whether no layer changes with time."""
    fields = (field for layer in problem.layers for field in layer.fields().values())
    return problem.steady or not any("t" in field.whole.variables for field in fields)


@dataclass(frozen=True)
class Coefficients:
    """The medium in each cell, in the modes that decay alone. Isotropic media have two modes."""

    absorption: Array  # σ_a
    rates: Array  # [mode, cell], with σ_s
    source: Array  # [mode, cell]
    transport: Array  # σ_s(1 − g)
    current: Array  # ⟨μQ⟩
    material: Array  # an index into `modes`
    modes: Array  # [material, to or from, :, :]

    def collision_rows(
        self, duration: Array | float, scattering: Array | float, margin: float
    ) -> Array:
        """The factors of `kernels.tile.collide`. Scattering may have a duration of its own."""
        depth = self.absorption * duration + self.rates * scattering
        kept = np.exp(-depth)
        gained = self.source * duration * splitting.mean_survival(depth[: len(self.source)])
        kept[1:] *= 1 - margin
        gained[1:] *= 1 - margin
        return np.vstack([kept, gained, self.material] if len(gained) > 1 else [kept, gained])


class _Overlap:
    """One layer, in the cells that it reaches."""

    def __init__(self, index: int, problem: Problem, low: Array, high: Array, order: int) -> None:
        self.place, self.layer = f"layer {index + 1}", problem.layers[index]
        start, end = np.maximum(low, self.layer.z[0]), np.minimum(high, self.layer.z[1])
        self.cells = np.flatnonzero(end > start)
        self.low, self.high = start[self.cells], end[self.cells]
        self.fraction = (self.high - self.low) / (high - low)[self.cells]
        self.samplers = {
            name: Sampler(
                field, "z", Angles(LEGENDRE, order), t=problem.times_of_data, z=self.layer.z
            )
            for name, field in self.layer.fields().items()
        }

    def mean(self, name: str, during: Range) -> Array:
        """What the layer adds to a field's mean in its cells: [moment, cell] for the source."""
        sampler = self.samplers[name]
        with located(f"{self.place}: {name}"):
            take = sampler.moments if name == "source" else sampler.means
            return np.asarray(take(self.low, self.high, during).T * self.fraction)


class Slab:
    """The layers of a problem on a run of cells, as one closure sees them."""

    def __init__(self, problem: Problem, closure: Closure, low: Array, high: Array) -> None:
        self.closure, self.cells, self.isotropic = closure, len(low), is_isotropic(problem)
        self.order = 0 if self.isotropic else closure.order
        start, end = low.min(), high.max()
        near = (i for i, x in enumerate(problem.layers) if x.z[0] < end and x.z[1] > start)
        overlaps = (_Overlap(index, problem, low, high, self.order) for index in near)
        self.overlaps = [overlap for overlap in overlaps if len(overlap.cells)]

    def coefficients(self, during: Range) -> Coefficients:
        """The medium in one time step."""
        absorption, material = np.zeros((2, self.cells))
        rates, source = (
            np.zeros((max(self.order, 1) + 1, self.cells)),
            np.zeros((self.order + 1, self.cells)),
        )
        coupled: list[tuple[_Overlap, Array, Array]] = []
        for each in self.overlaps:
            absorption[each.cells] += each.mean("sigma_a", during)[0]
            source[:, each.cells] += each.mean("source", during)
            sigma_s = each.mean("sigma_s", during)[0]
            with located(f"{each.place}: scattering"):
                unit = _rates(each.layer.scattering, len(rates) - 1, self.closure.realizable)
            if unit.ndim == 1:
                rates[:, each.cells] += unit[:, None] * sigma_s
            else:
                coupled.append((each, unit, sigma_s))
        transport, current = rates[1].copy(), source[1].copy() if self.order else 0 * absorption
        modes = [self._modes(np.eye(self.order + 1), np.ones(self.order + 1))]
        norms = np.sqrt(2 * np.arange(self.order + 1) + 1)
        for cells, generator, strength in _materials(coupled, rates):
            values, rotation = np.zeros(len(norms)), np.eye(len(norms))
            values[1:], rotation[1:, 1:] = np.linalg.eigh(generator[1:, 1:])
            rates[:, cells] = np.maximum(values, 0)[:, None] * strength
            transport[cells] = (
                strength / (rotation[1, 1:] ** 2 / np.maximum(values[1:], 1e-300)).sum()
            )
            source[:, cells] = rotation.T @ (norms[:, None] * source[:, cells])
            material[cells] = len(modes)
            modes.append(self._modes(rotation, norms))
        needed = not self.isotropic and (len(modes) > 1 or self.closure.basis != LEGENDRE)
        return Coefficients(
            absorption,
            rates,
            source,
            transport,
            current,
            material,
            np.array(modes)[: len(modes) * needed],
        )

    def _modes(self, rotation: Array, norms: Array) -> Array:
        to = rotation.T * norms @ conversion(self.closure.basis, LEGENDRE, self.order)
        return np.array(
            [to, conversion(LEGENDRE, self.closure.basis, self.order) / norms @ rotation]
        )


@lru_cache(maxsize=256)
def _rates(operator: Scattering, order: int, realizable: bool) -> Array:
    return operator.rates(order, realizable)


def _materials(
    coupled: list[tuple[_Overlap, Array, Array]], rates: Array
) -> list[tuple[NDArray[np.intp], Array, Array]]:
    """Cells, a matrix and its strength in each: for each layer, and each cell that layers share."""
    materials = []
    shared: dict[int, Array] = {}
    for each, unit, sigma_s in coupled:
        whole = each.fraction == 1
        materials.append((each.cells[whole], unit, sigma_s[whole]))
        for cell, strength in zip(each.cells[~whole], sigma_s[~whole], strict=True):
            shared[cell] = shared.get(cell, np.diag(rates[:, cell])) + strength * unit
    return materials + [(np.array([cell]), matrix, np.ones(1)) for cell, matrix in shared.items()]
