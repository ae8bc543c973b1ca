"""Transport in x–y geometry. Start reading at `definition.py`, which states the scheme.

Directions are a few polar `levels`, and on each the azimuth is closed on the circle. Arrays over
the cells are [ix, iy], except within `kernel.py`.
"""
