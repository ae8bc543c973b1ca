"""Importing this compiles the kernels that go with the Galerkin one, into the cache."""

from kershaw.solver.closures import outflow
from kershaw.solver.implicit import jacobians
from kershaw.solver.kernels import transfer
from kershaw.solver.stepping import limiter

limiter.compiled()
outflow.compiled(True)
jacobians.compiled()
transfer.compiled()
