"""Collisions and sources in the Galerkin kernel.

A stage takes as much of the collisions by forward Euler as stays realizable, and the rest by
backward Euler. Laplace–Beltrami scattering has no realizable explicit step. In thin cells it is
solved exactly, by Strang splitting, and in thick ones it is implicit. A "depth" is a σΔt.
"""

from kershaw.solver.galerkin.layout import (
    DT,
    DT_OVER_DZ,
    HAS_KERNEL,
    KAPPA,
    GalerkinBlockMedium,
    GalerkinConstants,
    GalerkinLayout,
    GalerkinScratch,
    density_of,
    moments_of,
    packed_of,
    source_of,
)
from kershaw.solver.kernels.compiler import helper
from kershaw.solver.kernels.exponential import exp
from kershaw.solver.kernels.lanes import lanes, maximum, minimum, select
from kershaw.solver.kernels.values import Block, Lanes
from kershaw.solver.stepping.modes import FROM_MODES, TO_MODES, Modes, transform

# The relative differences that rounding leaves between the nodes of a constant cross section.
_ROUNDING = 1e-13


@helper
def _explicit_fraction(medium: GalerkinBlockMedium, node: int) -> Lanes:
    """The fraction of the collisions that forward Euler takes: 1 − s = min(1, κ/(σ_t Δt))."""
    cells = medium.cells
    sigma_t = medium.absorption[node] + cells[HAS_KERNEL] * medium.scattering[node]
    return cells[KAPPA] / maximum(cells[DT] * sigma_t, cells[KAPPA])


@helper
def _split_off_depth(greatest: float, medium: GalerkinBlockMedium, node: int) -> Lanes:
    """The part of Laplace–Beltrami's σ_s Δt that is split off.

    That is all of it up to `greatest`. It fades out in thicker cells, whose diffusion it spoils.
    """
    depth = medium.cells[DT] * medium.scattering[node]
    faded = minimum(depth, maximum(2 * greatest - depth, 0.0))
    return (1 - medium.cells[HAS_KERNEL]) * faded


@helper
def _combine(
    layout: GalerkinLayout, state: Block, node: int, keep: Lanes, factor: Lanes, packed: Block
) -> None:
    """Replace the moments c of one node by keep·c + factor·packed."""
    for interval in range(layout.intervals):
        c = moments_of(layout, state, node, interval)
        added = packed_of(layout, packed, 0, interval)
        for n in range(layout.moments):
            c[n] = keep * c[n] + factor * added[n]


@helper
def _set_removed(
    layout: GalerkinLayout,
    modes: Modes,
    column: int,
    state: Block,
    node: int,
    factors: Block,
    scratch: GalerkinScratch,
) -> None:
    """Set `scratch.removed` to the moments of one node, with each mode times its factor."""
    for interval in range(layout.intervals):
        c = moments_of(layout, state, node, interval)
        packed = packed_of(layout, scratch.packed, 0, interval)
        for n in range(layout.moments):
            packed[n] = c[n]
    transform(modes, TO_MODES, column, scratch.packed, scratch.modal)
    for mode in range(layout.size):
        scratch.modal[mode] *= factors[mode]
    transform(modes, FROM_MODES, column, scratch.modal, scratch.removed)


@helper
def is_stiff(layout: GalerkinLayout, split_depth: float, medium: GalerkinBlockMedium) -> Lanes:
    """1 in the cells that have more collisions than forward Euler and splitting take, else 0."""
    cells = medium.cells
    excess = lanes(0.0)
    for node in range(layout.nodes):
        sigma_s = medium.scattering[node]
        depth = cells[DT] * (medium.absorption[node] + sigma_s)
        beyond_explicit = depth - _split_off_depth(split_depth, medium, node) - cells[KAPPA]
        beyond_splitting = (1 - cells[HAS_KERNEL]) * (cells[DT] * sigma_s - split_depth)
        excess = maximum(excess, maximum(beyond_explicit, beyond_splitting))
    return select(excess, 1.0, 0.0)


@helper
def is_uneven(layout: GalerkinLayout, medium: GalerkinBlockMedium) -> Lanes:
    """1 in the cells whose cross sections differ from node to node, else 0."""
    sigma_a = medium.absorption
    sigma_s = medium.scattering
    spread = lanes(0.0)
    for node in range(layout.nodes):
        spread += abs(sigma_a[node] - sigma_a[0]) + abs(sigma_s[node] - sigma_s[0])
    return select(spread - _ROUNDING * (sigma_a[0] + sigma_s[0]), 1.0, 0.0)


@helper
def forward_euler(
    layout: GalerkinLayout,
    constants: GalerkinConstants,
    medium: GalerkinBlockMedium,
    modes: Modes,
    state: Block,
    any_stiff: bool,
    scratch: GalerkinScratch,
) -> Lanes:
    """Take a forward Euler step of `scratch.streaming` and of the explicit collisions.

    Returns each cell's mean rate of absorption by those collisions.
    """
    dt = medium.cells[DT]
    dt_over_dz = medium.cells[DT_OVER_DZ]
    absorption_rate = lanes(0.0)
    for node in range(layout.nodes):
        sigma_a = medium.absorption[node]
        sigma_s = medium.cells[HAS_KERNEL] * medium.scattering[node]
        if any_stiff:
            fraction = _explicit_fraction(medium, node)
            sigma_a *= fraction
            sigma_s *= fraction
        density = density_of(layout, state, node)
        absorption_rate += constants.weights[node] * sigma_a * density

        if layout.scatters_isotropically:
            absorbed = dt * sigma_a
            scattered = dt * sigma_s
            for interval in range(layout.intervals):
                c = moments_of(layout, state, node, interval)
                streaming = packed_of(layout, scratch.streaming, node, interval)
                for n in range(layout.moments):
                    here = c[n]
                    isotropic = constants.isotropic[interval * layout.moments + n] * density
                    change = dt_over_dz * streaming[n] + scattered * (isotropic - here)
                    c[n] = here + (change - absorbed * here)
        else:
            _set_removed(layout, modes, medium.column, state, node, medium.decay_rates, scratch)
            _combine(layout, state, node, 1 - dt * sigma_a, -dt * sigma_s, scratch.removed)
            streaming = packed_of(layout, scratch.streaming, node, 0)
            _combine(layout, state, node, lanes(1.0), dt_over_dz, streaming)
    return absorption_rate


@helper
def add_sources(layout: GalerkinLayout, medium: GalerkinBlockMedium, state: Block) -> None:
    """Add Δt times the volume source and the beams' first-collision sources.

    `tile_data.new_medium` lists the terms. Only the first has a separate factor in time, `pulse`.
    """
    for term in range(medium.source_terms):
        pulse = medium.pulse if term == 0 else 1.0
        for node in range(layout.nodes):
            amplitude, shape = source_of(layout, medium, term, node)
            _combine(layout, state, node, lanes(1.0), medium.cells[DT] * pulse * amplitude, shape)


@helper
def backward_euler(
    layout: GalerkinLayout,
    constants: GalerkinConstants,
    medium: GalerkinBlockMedium,
    modes: Modes,
    state: Block,
    scratch: GalerkinScratch,
) -> Lanes:
    """Take a backward Euler step of the collisions that are neither explicit nor split off.

    Returns each cell's mean rate of absorption by those collisions.
    """
    dt = medium.cells[DT]
    absorption_rate = lanes(0.0)
    for node in range(layout.nodes):
        explicit = _explicit_fraction(medium, node)
        sigma_a = (1 - explicit) * medium.absorption[node]
        depth = dt * medium.scattering[node] * (1 - medium.cells[HAS_KERNEL] * explicit)
        depth -= _split_off_depth(constants.split_depth, medium, node)
        density = density_of(layout, state, node)

        # A mode of decay rate λ is divided by 1 + σ_a Δt + λ·depth. So of what survives absorption,
        # it loses the fraction x/(1 + x), where x = λ·depth·survival.
        survival = 1 / (1 + dt * sigma_a)
        depth *= survival
        if layout.scatters_isotropically:  # λ is 1 for all that is not isotropic
            for interval in range(layout.intervals):
                c = moments_of(layout, state, node, interval)
                for n in range(layout.moments):
                    m = interval * layout.moments + n
                    scratch.removed[m] = c[n] - constants.isotropic[m] * density
            factor = survival * (depth / (1 + depth))
        else:
            for mode in range(layout.size):
                x = depth * medium.decay_rates[mode]
                scratch.fractions[mode] = x / (1 + x)
            _set_removed(layout, modes, medium.column, state, node, scratch.fractions, scratch)
            factor = survival
        _combine(layout, state, node, survival, -factor, scratch.removed)
        absorption_rate += constants.weights[node] * sigma_a * survival * density
    return absorption_rate


@helper
def scatter_half_step(
    layout: GalerkinLayout,
    split_depth: float,
    medium: GalerkinBlockMedium,
    modes: Modes,
    state: Block,
    scratch: GalerkinScratch,
) -> None:
    """Solve the split-off Laplace–Beltrami scattering exactly over half a step."""
    for node in range(layout.nodes):
        depth = _split_off_depth(split_depth, medium, node)
        for mode in range(layout.size):
            scratch.fractions[mode] = 1 - exp(-0.5 * depth * medium.decay_rates[mode])
        _set_removed(layout, modes, medium.column, state, node, scratch.fractions, scratch)
        _combine(layout, state, node, lanes(1.0), lanes(-1.0), scratch.removed)
