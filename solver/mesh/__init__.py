"""Cells, and the data of a problem sampled on them."""
