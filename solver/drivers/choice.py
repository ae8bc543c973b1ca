"""Which driver takes a run. Each is imported only if it does, since Numba is slow to load."""

from kershaw.solver.drivers.base import Driver, Setup


def driver_for(setup: Setup) -> Driver:
    """The driver for a problem, a model and their settings."""
    problem, closure, settings = setup.problem, setup.closure, setup.settings
    # Snapshots show the way to a steady state, and the paper's scheme knows no other way.
    if not problem.steady or settings.snapshots or settings.scheme_order == 1:
        from kershaw.solver.drivers.march import March

        return March(setup)

    # Newton's method fails where the speeds of a nonlinear closure change sign. Those of a
    # half-range model, which has two angular intervals, keep their sign in each.
    newton_converges = closure.linear or closure.space.interval_count > 1
    if newton_converges and not setup.keeps_mass:
        from kershaw.solver.drivers.direct import Direct

        return Direct(setup)

    from kershaw.solver.drivers.pseudo_time import PseudoTime

    return PseudoTime(setup)
