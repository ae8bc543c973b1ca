"""The ways to take a problem to its end: in time, by a direct solve, or in pseudo-time.

`kershaw/running.py` makes a `Setup`, asks `choice.driver_for` for a driver, and takes its states
until one is `finished`. `solver/result/state.py` explains the fields of a state.

- `March` steps in physical time. It starts from `initial.py`, and `batches.py` takes its steps.
- `Direct` solves the equations of `steady_equations.py`, on cells that it refines.
- `PseudoTime` is a `March` with the implicit steps of `pseudo_correction.py`.

Each has its own test for the end of a steady run, which `steady.py` lists.

A source that a layer prescribes is added in `solver/mesh/medium.py`, from which all three read it.
One that the solver computes goes the way of the beams' first collisions, in two places:
`Batches.advance` for the steps, and `steady_equations` for the direct solve. Its particles must be
counted in the ledger too, since `steady.residual` divides by the gains.
"""
