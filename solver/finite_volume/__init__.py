"""The paper's first-order finite-volume scheme, and its kernel.

Start at `advance` in `kernel.py`, whose loop is one step. It calls `transport.py` and
`collisions.py`, on the arrays of `layout.py`, in the order of `strips.py`. `stepper.py` is the
Python that prepares its data. In a sphere that is `shells.py`, and the angular step of `turning.py`
follows the transport.

The law of reflection at a wall is not here, but in `stepping/wall_flux.py`. Sources reach the
kernel only as the `gain` that `FiniteVolumes._new_tile_data` sums, and `mesh/medium.py` says how a
problem gets one more.

The words for the pieces of the work are these:

- A tile is a run of cells that one thread takes: its own cells, and a halo of their neighbours.
- A batch is the steps that a tile takes in one call of the kernel.
- A strip is the part of a tile that takes one step before the kernel moves on.
- A block is WIDTH neighbouring cells, computed at once. Row n of a block is `Lanes`, which read
  like the float of a single cell. They have no `if`: `select(x, a, b)` is a where x > 0, else b.
"""
