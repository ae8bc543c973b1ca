"""The Galerkin operator as a linear system, with Newton's method and an error estimate.

Read `streaming.py` (one cell), `walls.py`, `system.py` (all cells, by way of `responses.py` and
`faces.py`) and `newton.py` in this order.
`sampled_data.py` gives the system its sources and cross sections. `steady_equations.py` puts the
two together for `drivers/direct.py`, and `implicit_step.py` for `drivers/implicit_march.py`.
`drivers/pseudo_correction.py` uses the same system for a backward Euler step.

`error.py` and `refinement.py` choose the cells of a steady solve. `sdirk.py` has the stages of a
step, and `step_control.py` the error that it may have. `coupled_step.py` adds the matter of
`mesh/matter.py` to each stage, for `drivers/with_matter.py`. A sphere takes its cells' matrices
from `mesh/shapes.py`, and its walls' currents count by their areas.

In the shapes of arrays, `interval` is a range of μ: all of [−1, 1], or [0, 1] and then [−1, 0].
`n` is the order 0 … N of the basis polynomial b_n on one interval, and `moment` runs over the
orders of all intervals. A flux is ⟨μ b_n ψ⟩, so the current of what moves left is negative.
"""
