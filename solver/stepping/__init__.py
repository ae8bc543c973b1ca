"""What the explicit schemes share: Runge–Kutta stages, walls, the limiter and batches of steps."""
