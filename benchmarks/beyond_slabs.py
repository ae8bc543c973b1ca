"""A steady sphere against the slab of the same layers, and the two Marshak waves."""

from answers import solved
from timing import best, measure, ratio, report, whole

import kershaw

# The factor of 1/T³ in σ_a, the length, the time, and the energy that discrete ordinates give.
MARSHAK_WAVES = {"thick": (300, 0.2, 10, 0.03740), "thin": (3, 0.5, 1, 0.068557)}


@measure
def sphere() -> None:
    layers = [{"z": (0, 1), "sigma_a": 4, "source": 4}, {"z": (1, 3)}]
    ball, slab = (
        kershaw.Problem(geometry=geometry, final_time="steady", layers=layers)
        for geometry in ("sphere", "slab")
    )
    assert abs(solved(ball, "HK4").at(2.0)[0] / kershaw.homogeneous_sphere_exact(2.0)[0] - 1) < 3e-3
    timers = (whole(solved, problem, "HK4") for problem in (ball, slab))
    ratio("a glowing ball over the slab of its layers, HK4", *timers, unit="ms")


@measure
def marshak() -> None:
    built_in = kershaw.read_problem("marshak-wave")
    for name, (opacity, length, time, energy) in MARSHAK_WAVES.items():
        layer = {**built_in.table()["layers"][0], "z": (0, length), "sigma_a": f"{opacity}/T^3"}
        wave = built_in.replace(final_time=time, layers=[layer])
        error = solved(wave, "HK4", cells=50).matter_energy / energy - 1
        (milliseconds,) = best(whole(solved, wave, "HK4", cells=50), turns=1)
        what = f"the {name} Marshak wave, HK4 on 50 cells"
        report(what, milliseconds / 1e3, f"seconds, with the energy {error:+.2%} off")
