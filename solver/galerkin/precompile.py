"""Importing this compiles the kernels that go with the Galerkin one, into the cache."""

from kershaw.solver.closures import outflow
from kershaw.solver.kernels import transfer
from kershaw.solver.stepping import limiter

limiter.compiled()
outflow.compiled(True)
transfer.compiled()
