"""Bases of moments, quadrature, and the realizability theory at run time."""

from kershaw.solver.moments.states import convert

__all__ = ["convert"]
