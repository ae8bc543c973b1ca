"""Formulas for one state, run on arrays of any size. Start reading at `evaluation.py`."""
