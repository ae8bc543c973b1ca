"""Transport in x–y geometry. Start reading at `definition.py`, which states the scheme.

Directions are a few polar `levels`, and on each the azimuth is closed on the circle. `stepper.py`
makes steps of the scheme's stages, and `march.py` a run of the steps. `medium.py` turns regions
into data on the cells. Arrays over the cells are [ix, iy], except within `kernel.py`.
"""
