"""The ways to take a problem to its end: in time, by a direct solve, or in pseudo-time.

`kershaw/runs/running.py` makes a `Setup`, asks `choice.driver_for` for a driver, and takes its
states until one is `finished`. `solver/result/state.py` explains the fields of a state.

- `March` takes explicit steps. It starts from `initial.py`, and `batches.py` takes its steps.
- `ImplicitMarch` takes the steps of `implicit/implicit_step.py`.
- `Direct` solves the equations of `implicit/steady_equations.py`, on cells that it refines.
- `PseudoTime` is a `March` with the implicit steps of `pseudo_correction.py`.

A source that a layer prescribes is added in `solver/mesh/medium.py`, from which all four read it.
One that the solver computes goes the way of the beams' first collisions: into `SampledData` of
`implicit/sampled_data.py` for the direct solve and implicit steps, and into `Batches.advance` for
explicit steps. Its particles must be counted in the ledger too.
"""
