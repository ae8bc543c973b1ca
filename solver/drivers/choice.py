"""Which driver takes a run. Each is imported only if it does, since Numba is slow to load."""

from kershaw.solver.drivers.base import Driver, Setup


def driver_for(setup: Setup) -> Driver:
    """The driver for a problem, a model and their settings."""
    problem, settings = setup.problem, setup.settings
    # Snapshots show the way to a steady state, and the paper's scheme knows no other way.
    marches = not problem.steady or settings.snapshots or settings.scheme_order == 1
    if marches and settings.implicit:
        from kershaw.solver.drivers.implicit_march import ImplicitMarch

        return ImplicitMarch(setup)

    if marches:
        from kershaw.solver.drivers.march import March

        return March(setup)

    # Newton's method fails at sonic points.
    if not (setup.has_sonic_points or setup.keeps_mass):
        from kershaw.solver.drivers.direct import Direct

        return Direct(setup)

    from kershaw.solver.drivers.pseudo_time import PseudoTime

    return PseudoTime(setup)
