"""Importing this compiles the kernels that go with the Galerkin one, into the cache."""

from kershaw.solver.closures import outflow
from kershaw.solver.kernels import transfer
from kershaw.solver.moments.sets import NON_NEGATIVE
from kershaw.solver.stepping import limiter

limiter.compiled(NON_NEGATIVE)
outflow.compiled(NON_NEGATIVE)
transfer.compiled()
