"""Closures at run time, problems, the finite-volume schemes and their results."""
