"""The uncollided beams, and the source that their first collisions give the moments.

`base.py` is the interface that drivers use. `exact.py` attenuates beams in closed form along the
paths of `rays.py`, and `carried.py` steps those that have no closed form. Both take what enters at
a wall from `current.py`, whose compiled loop is in `delays.py`. `planning/choice_of_beams.py`
chooses between the two.

A wall divides an arriving ray by three fractions from `problem/boundaries.py`, none of which
depends on μ. `specular` returns as the mirror image, `diffuse` joins the moments, and `leak`
escapes. `ExactBeams` and `CarriedBeams` each apply the first and the last. They report the current
that arrives, summed over the rays, and `stepping/walls.py` multiplies that by `diffuse`.

Volume sources never pass through here: they go straight to the moments, from `mesh/medium.py`.

A mesh's `places` are the ends of its cells in the problem's own z. Its `edges` are the ends that
the scheme uses, and differ only around a foil, whose cells are drawn apart.
"""
