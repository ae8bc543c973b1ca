"""Bases of moments, quadrature, and the realizability theory at run time."""

from kershaw.solver.moments.realizability import convert

__all__ = ["convert"]
