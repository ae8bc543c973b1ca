"""What the explicit schemes share: Runge–Kutta stages, walls, the limiter and batches of steps.

The schemes themselves are in `finite_volume` and `galerkin`. Start with `stepper.py`, which is
their interface. For boundaries, read `walls.py` and then `wall_flux.py`.
"""
