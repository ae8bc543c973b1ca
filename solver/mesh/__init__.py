"""Cells, and the data of a problem sampled on them.

`grid.py` says what a mesh is. `cells.py` chooses one for explicit steps, and `grading.py` for a
steady solve. `layers.py` holds the problem's layers as arrays, `materials.py` their collision
operators as matrices, and `medium.py` projects both onto the cells.
"""
