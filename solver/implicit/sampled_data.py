"""All the data of a run on the nodes of one mesh, as the linear system takes them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kershaw.solver.beams.exact import ExactBeams
from kershaw.solver.implicit.responses import Collisions
from kershaw.solver.mesh.grid import Mesh
from kershaw.solver.mesh.medium import CellData
from kershaw.solver.mesh.shapes import shells
from kershaw.solver.moments.basis import Array
from kershaw.solver.planning.setup import Setup
from kershaw.solver.stepping.stages import EULER


class SampledData(NamedTuple):
    """The data at several times. In each array, one entry along `time` stands for all.

    Those on the nodes are multiplied by the width of their cell.
    """

    absorption: Array  # [time, cell, node]
    scattering: Array  # [time, cell, node]
    source: Array  # [time, cell, node, moment]: Q, and the first collisions of exact beams
    emitted: Array  # [time]: the integral of Q alone
    inflow: Array  # [time, side, n]: the flux that each wall sends in, seen as a left wall
    entered: Array  # [time, side]: the current of it that is prescribed, over the whole wall
    bounced: Array  # [time, side]: and that which the wall has made of exact beams

    def at(self, time: int) -> "SampledData":
        """The data at the time with this index, without that axis."""
        return SampledData(*(values[time % len(values)] for values in self))


class DataOnMesh:
    """Samples the problem and its exact beams on a mesh."""

    def __init__(self, setup: Setup, beams: ExactBeams, mesh: Mesh) -> None:
        self.setup = setup
        self.beams = beams.on(mesh)
        self.mesh = mesh
        self._shells = shells(mesh) if mesh.spherical else None
        self._every_cell = np.arange(mesh.cells)
        self._cells = CellData(setup.layers, mesh, self._every_cell)
        self._fixed_medium: tuple[Array, Array, Array, Array] | None = None
        materials, material_of_cell = self._cells.materials
        # For each ray, the moments [cell, 1, moment] into which it is scattered, times Δz.
        self._scattered = [
            np.array([material.scattered(mu) for material in materials])[material_of_cell, None]
            * mesh.widths[:, None, None]
            for mu in beams.directions
        ]

    def means(self, times: Array) -> SampledData:
        """The exact means of all data over each span between `times`."""
        absorption, scattering, source, emitted = self._fixed_medium or self._medium(times)
        # No Euler step is taken: the data of its one stage are just the mean over each span.
        nothing_carried = np.zeros(0)  # exact beams have no rows in the state
        first_collisions = self.beams.during(times, EULER, nothing_carried)
        rates = first_collisions.sources(self._every_cell)
        for rate, scattered in zip(rates, self._scattered, strict=True):
            source = source + rate[..., None] * scattered
        left, right = (
            side.inflow(times, EULER, arriving)
            for side, arriving in zip(self.setup.sides, first_collisions.arriving, strict=True)
        )
        return SampledData(
            absorption=absorption,
            scattering=scattering,
            source=source,
            emitted=emitted,
            inflow=_side_by_side(left.flux, right.flux),
            entered=_side_by_side(left.current, right.current) * self.mesh.wall_areas,
            bounced=_side_by_side(left.bounced, right.bounced) * self.mesh.wall_areas,
        )

    def collisions(self, absorption: Array, scattering: Array, source: Array) -> Collisions:
        """These values on the nodes, with the materials of the cells."""
        materials, material_of_cell = self._cells.materials
        return Collisions(
            absorption=absorption,
            scattering=scattering,
            materials=materials,
            material_of_cell=material_of_cell,
            source=source,
            shells=self._shells,
        )

    @cached_property
    def _sampled_cells(self) -> CellData:
        """The data at the degree from which a sphere's source gets its exact total."""
        return CellData(self.setup.layers, self.mesh.for_sampling, self._every_cell)

    def _medium(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """σ_a, σ_s and Q times Δz, and the emission. They are kept if they do not change."""
        coefficients = self._cells.coefficients(times)
        widths = self.mesh.widths[:, None]
        sampled = coefficients
        if self.mesh.for_sampling is not self.mesh:
            sampled = self._sampled_cells.coefficients(times)
        source = (sampled.amplitude.whole() * widths)[..., None] * sampled.shape
        source = self.mesh.from_sampled(source)
        emitted = self.mesh.total(self.setup.closure.space.density(source))
        absorption = coefficients.absorption.whole() * widths
        medium = absorption, coefficients.scattering.whole() * widths, source, emitted
        if self._cells.constant:
            self._fixed_medium = medium
        return medium


def _side_by_side(left: Array, right: Array) -> Array:
    """The values [time, ...] of the two walls as one array [time, side, ...]."""
    both = np.empty((max(len(left), len(right)), 2, *left.shape[1:]))
    both[:, 0] = left
    both[:, 1] = right
    return both
