"""The uncollided beams, and the source that their first collisions give the moments.

`base.py` is the interface that drivers use. `exact.py` attenuates beams in closed form along the
paths of `rays.py`, and `carried.py` steps those that have no closed form. Both take what enters at
a wall from `current.py`.
"""
