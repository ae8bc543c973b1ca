"""Which driver takes a run. Each is imported only if it does, since Numba is slow to load."""

from kershaw.errors import NoSteadyStateError
from kershaw.solver.drivers.base import Driver
from kershaw.solver.planning.setup import Setup


def driver_for(setup: Setup) -> Driver:
    """The driver for a problem, a model and their settings."""
    problem = setup.problem
    if setup.keeps_mass and not setup.marches and (problem.spherical or problem.has_matter):
        raise NoSteadyStateError(
            "nothing is lost or escapes, so there is no steady state if anything is added, and "
            "else it depends on the start: give a final_time"
        )

    if problem.has_matter:
        from kershaw.solver.drivers.with_matter import CoupledMarch, RadiativeEquilibrium

        return RadiativeEquilibrium(setup) if problem.steady else CoupledMarch(setup)

    if setup.marches and setup.settings.plan.implicit:
        from kershaw.solver.drivers.implicit_march import ImplicitMarch

        return ImplicitMarch(setup)

    if setup.marches:
        from kershaw.solver.drivers.march import March

        return March(setup)

    # Newton's method fails at sonic points, and if no mass is lost its system is singular.
    if not (setup.has_sonic_points or setup.keeps_mass):
        from kershaw.solver.drivers.direct import Direct

        return Direct(setup)

    from kershaw.solver.drivers.pseudo_time import PseudoTime

    return PseudoTime(setup)
