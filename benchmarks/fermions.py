"""What the closure for fermions costs, beside minimum entropy and beside K_N."""

from pathlib import Path

import numpy as np
from timing import Timer, measure, ratio

import kershaw

STREAMS = kershaw.read_problem(Path(__file__).parents[1] / "examples" / "crossing_streams.toml")
CELLS = 1000
CLOSURE_ERROR = 0.05  # of the mean density, which each of these models of order four stays below


def first_order(model: str, reference: kershaw.Solution) -> Timer:
    """A timer of the crossing streams, in nanoseconds for one cell and step."""

    def timer() -> float:
        run = kershaw.solve(STREAMS, model, cells=CELLS, scheme_order=1, threads=1)
        assert run.realizable
        assert run.mass_balance < 1e-11
        assert np.mean(abs(run.density / reference.density - 1)) < CLOSURE_ERROR
        return 1e9 * run.seconds / (run.steps * CELLS)

    return timer


@measure
def fermions() -> None:
    reference = kershaw.solve(STREAMS, "HP15", cells=CELLS, scheme_order=1)
    ours = first_order("K4-fermi-dirac", reference)
    entropy = first_order("M4-fermi-dirac", reference)
    ratio("crossing streams: M4-fermi-dirac over K4-fermi-dirac", entropy, ours, turns=3)
    ratio("crossing streams: K4-fermi-dirac over K4", ours, first_order("K4", reference))
