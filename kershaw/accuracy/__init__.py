"""How the solver keeps the promise of `accuracy`: a result is within it, or a warning says so.

That promise covers what the solver chooses: its own cells in time, and the model under "auto".
Read `loop.py` first. Its one loop converges a sequence, and `cells.py` and `references.py` each
give it one. `auto.py` and `verifying.py` compare models with the converged reference.
`xy.py` gives the loop three sequences for a run in x–y: its order, its levels and its cells.
`solver/result/comparing.py` defines the error, and `solver/planning/stepping.py` the work.
"""
