"""Which driver takes a run. Each is imported only if it does, since Numba is slow to load."""

from kershaw.errors import NoSteadyStateError
from kershaw.solver.drivers.base import Driver
from kershaw.solver.planning.setup import Setup


def driver_for(setup: Setup) -> Driver:
    """The driver for a problem, a model and their settings."""
    if setup.marches and setup.settings.plan.implicit:
        from kershaw.solver.drivers.implicit_march import ImplicitMarch

        return ImplicitMarch(setup)

    if setup.marches:
        from kershaw.solver.drivers.march import March

        return March(setup)

    if setup.keeps_mass and setup.problem.spherical:
        raise NoSteadyStateError(
            "nothing is absorbed or escapes, so the sphere has no steady state if particles are "
            "added, and else keeps those that it starts with: give a final_time"
        )

    # Newton's method fails at sonic points.
    if not (setup.has_sonic_points or setup.keeps_mass):
        from kershaw.solver.drivers.direct import Direct

        return Direct(setup)

    from kershaw.solver.drivers.pseudo_time import PseudoTime

    return PseudoTime(setup)
