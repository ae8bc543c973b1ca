"""Collisions and sources in the Galerkin kernel: explicit, implicit, or split off."""

from typing import Any

from kershaw.solver.galerkin.layout import (
    BOUNDED,
    EXPLICIT,
    RATIO,
    STEP,
    Buffers,
    Medium,
    Scheme,
    Shape,
    at_stage,
    density_of,
    node_of,
    scratch_of,
)
from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.exponential import exp
from kershaw.solver.kernels.lanes import block, lanes, maximum, minimum, part, select, total
from kershaw.solver.stepping.modes import Modes, transform


@helper
def _explicit_share(cells: Any, sigma_a: Any, sigma_s: Any) -> Any:
    """1 − s."""
    return cells[EXPLICIT] / maximum(
        cells[STEP] * (sigma_a + cells[BOUNDED] * sigma_s), cells[EXPLICIT]
    )


@helper
def _split_depth(split: float, cells: Any, sigma_s: Any) -> Any:
    """All of σ_s Δt in thin cells. It fades out in thick ones, whose diffusion it would spoil."""
    depth = cells[STEP] * sigma_s
    return (1 - cells[BOUNDED]) * minimum(depth, maximum(2 * split - depth, 0.0))


@helper
def _decay(s: Shape, modes: Modes, node: Any, i: int, shares: Any, scratch: Any) -> Any:
    """What a node loses if each of its modes loses the given share."""
    size, moments, amounts = s.order + 1, scratch_of(s, scratch, 5), scratch_of(s, scratch, 6)
    for p in range(s.parts):
        for n in range(size):
            moments[p * size + n] = node[p * (size + 2) + n]
    transform(modes, 0, i, moments, amounts)
    for m in range(len(amounts)):
        amounts[m] *= shares[m]
    transform(modes, 1, i, amounts, moments)
    return moments


@helper
def _combine(s: Shape, node: Any, keep: Any, added: Any, factor: Any) -> None:
    size = s.order + 1
    for p in range(s.parts):
        one, more = part(node, p * (size + 2), 0, 0), part(added, p * size, 0, 0)
        for n in range(size):
            one[n] = keep * one[n] + factor * more[n]


@helper
def forward(
    s: Scheme, medium: Medium, modes: Modes, stage: int, i: int, stiff: bool, work: Buffers
) -> Any:
    """Forward Euler for streaming, sources and the explicit collisions. Returns the absorption."""
    size, width, cells = (
        s.shape.order + 1,
        s.shape.parts * (s.shape.order + 1),
        block(medium.cells, i),
    )
    absorption, scattering = (
        at_stage(medium.absorption, stage, i),
        at_stage(medium.scattering, stage, i),
    )
    amplitudes, shapes = at_stage(medium.amplitudes, stage, i), at_stage(medium.shapes, stage, i)
    dt, ratio, absorbed = cells[STEP], cells[RATIO], lanes(0.0)
    for j in range(s.shape.nodes):
        node, streamed = (
            node_of(s.shape, block(work.state, i), j),
            scratch_of(s.shape, work.scratch, j),
        )
        sigma_a, sigma_s, density = (
            absorption[j],
            cells[BOUNDED] * scattering[j],
            density_of(s.shape, node),
        )
        if stiff:
            share = _explicit_share(cells, sigma_a, sigma_s)
            sigma_a, sigma_s = share * sigma_a, share * sigma_s
        absorbed += s.shares[j] * sigma_a * density
        if len(medium.rates):
            lost = _decay(s.shape, modes, node, i, block(medium.rates, i), work.scratch)
            _combine(s.shape, node, 1 - dt * sigma_a, lost, -dt * sigma_s)
            _combine(s.shape, node, lanes(1.0), streamed, ratio)
        else:
            absorbs, scatters = dt * sigma_a, dt * sigma_s
            for p in range(s.shape.parts):
                one = part(node, p * (size + 2), 0, 0)
                for n in range(size):
                    m, here = p * size + n, one[n]
                    change = ratio * streamed[m] + scatters * (s.isotropic[m] * density - here)
                    one[n] = here + (change - absorbs * here)
        for term in range(j, len(amplitudes), s.shape.nodes):
            weight = dt * (medium.pulse[min(stage, len(medium.pulse) - 1)] if term == j else 1.0)
            _combine(
                s.shape,
                node,
                lanes(1.0),
                part(shapes, term * width, 0, 0),
                weight * amplitudes[term],
            )
    return absorbed


@helper
def backward(s: Scheme, medium: Medium, modes: Modes, stage: int, i: int, work: Buffers) -> Any:
    """Backward Euler for the rest of the collisions. Returns the absorption."""
    cells, factors, absorbed = (
        block(medium.cells, i),
        scratch_of(s.shape, work.scratch, 4),
        lanes(0.0),
    )
    absorption, scattering = (
        at_stage(medium.absorption, stage, i),
        at_stage(medium.scattering, stage, i),
    )
    for j in range(s.shape.nodes):
        node, share = (
            node_of(s.shape, block(work.state, i), j),
            _explicit_share(cells, absorption[j], scattering[j]),
        )
        sigma_a = (1 - share) * absorption[j]
        depth = cells[STEP] * scattering[j] * (1 - cells[BOUNDED] * share) - _split_depth(
            s.split, cells, scattering[j]
        )
        survives = 1 / (1 + cells[STEP] * sigma_a)
        depth, density = depth * survives, density_of(s.shape, node)
        if len(medium.rates):
            for m in range(len(factors)):
                rate = depth * block(medium.rates, i)[m]
                factors[m] = rate / (1 + rate)
            _combine(
                s.shape,
                node,
                survives,
                _decay(s.shape, modes, node, i, factors, work.scratch),
                -survives,
            )
        else:
            for p in range(s.shape.parts):
                for n in range(s.shape.order + 1):
                    m = p * (s.shape.order + 1) + n
                    factors[m] = node[p * (s.shape.order + 3) + n] - s.isotropic[m] * density
            _combine(s.shape, node, survives, factors, -survives * (depth / (1 + depth)))
        absorbed += s.shares[j] * sigma_a * survives * density
    return absorbed


@helper
def split_off(s: Scheme, medium: Medium, modes: Modes, stage: int, i: int, work: Buffers) -> None:
    """Half a step of the exact solution, for an operator that has no realizable explicit step."""
    factors, scattering = (
        scratch_of(s.shape, work.scratch, 4),
        at_stage(medium.scattering, stage, i),
    )
    for j in range(s.shape.nodes):
        node, depth = (
            node_of(s.shape, block(work.state, i), j),
            _split_depth(s.split, block(medium.cells, i), scattering[j]),
        )
        for m in range(len(factors)):
            factors[m] = 1 - exp(-0.5 * depth * block(medium.rates, i)[m])
        _combine(
            s.shape,
            node,
            lanes(1.0),
            _decay(s.shape, modes, node, i, factors, work.scratch),
            lanes(-1.0),
        )


@helper
def stiffness(s: Scheme, medium: Medium, stage: int, i: int) -> tuple[bool, Any]:
    """Whether any collisions are implicit, and 1 in the cells where those vary."""
    absorption, scattering = (
        at_stage(medium.absorption, stage, i),
        at_stage(medium.scattering, stage, i),
    )
    cells, excess, varies = block(medium.cells, i), lanes(0.0), lanes(0.0)
    for j in range(s.shape.nodes):
        depth = cells[STEP] * (absorption[j] + scattering[j]) - _split_depth(
            s.split, cells, scattering[j]
        )
        unbounded = (1 - cells[BOUNDED]) * (cells[STEP] * scattering[j] - s.split)
        excess = maximum(excess, maximum(depth - cells[EXPLICIT], unbounded))
        varies += abs(absorption[j] - absorption[0]) + abs(scattering[j] - scattering[0])
    varies -= 1e-13 * (absorption[0] + scattering[0])
    return total(excess) > 0, select(minimum(excess, varies), 1.0, 0.0)
