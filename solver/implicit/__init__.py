"""The Galerkin operator as a linear system, with Newton's method and an error estimate."""
