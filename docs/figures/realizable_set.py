"""Draw the realizable set and its two bounds: `python docs/figures/realizable_set.py`."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

import kershaw

CURRENT = 0.5  # the φ_1 at which the second panel cuts through the set


def draw_bounds(ax, x, states):
    """Plot the next moment of the states over x: its two bounds, and what K_N and P_N take."""
    order = states.shape[-1] - 1
    low, up = kershaw.bounds(states)
    ax.fill_between(x, low, up, color="0.92", label="realizable")
    ax.plot(x, up, color="C1", label=r"upper bound $f_\mathrm{up}$")
    ax.plot(x, low, color="C0", label=r"lower bound $f_\mathrm{low}$")
    for family, style in ("K", "k-"), ("P", "k:"):
        closure = kershaw.closure(f"{family}{order}")
        ax.plot(x, closure.next_moment(states), style, label=f"${family}_N$")
    ax.set(xlabel=rf"$\phi_{order}$", ylabel=rf"$\phi_{order + 1}$")


def mark(ax, text, point, offset):
    """Name a state, with the text at an offset in points."""
    ax.plot(*point, "ko", markersize=4)
    ax.annotate(text, point, offset, textcoords="offset points", ha="center")


figure, (first, second) = pyplot.subplots(1, 2, figsize=(8.4, 3.7), layout="constrained")

phi1 = np.linspace(-1, 1, 201)
draw_bounds(first, phi1, np.column_stack([np.ones_like(phi1), phi1]))
mark(first, "isotropic", (0, 1 / 3), (0, 9))
mark(first, "beam", (-1, 1), (8, 6))
mark(first, "beam", (1, 1), (-8, 6))
first.set(title="Order 1", ylim=(-0.05, 1.12))

phi2 = np.linspace(CURRENT**2, 1, 201)
draw_bounds(second, phi2, np.column_stack([np.ones_like(phi2), np.full_like(phi2, CURRENT), phi2]))
second.set(title=rf"Order 2, at $\phi_1 = {CURRENT}$")

figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
