"""What a user states: layers, formulas, boundaries and collisions, and the file that holds them."""

from kershaw.solver.problem.layer import Initial, Layer, PointMass
from kershaw.solver.problem.rectangle import Problem2D
from kershaw.solver.problem.regions import Region
from kershaw.solver.problem.slab import Problem

__all__ = ["Initial", "Layer", "PointMass", "Problem", "Problem2D", "Region"]
