"""The ways to take a problem to its end: in time, by a direct solve, or in pseudo-time."""
