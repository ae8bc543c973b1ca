"""Seeded random problems, for the tests and for benchmarks/robustness.py."""

from itertools import pairwise

import numpy as np

import kershaw
from kershaw.solver.drivers.march import March
from kershaw.solver.planning.setup import Setup, Start
from kershaw.solver.problem.settings import Settings


def _picker(rng):
    return lambda *options: options[rng.integers(len(options))]


def steady_slab(seed):
    """Up to six layers, of optical thickness 1e-6 to 1e5, with an open side or an absorber."""
    pick = _picker(rng := np.random.default_rng(seed))
    edges, layers = np.cumsum(np.r_[0, 10 ** rng.uniform(-2, 1, rng.integers(1, 7))]).tolist(), []
    for z in pairwise(edges):
        sigma = pick(0, *10 ** rng.uniform(-2, 1.5, 6), 10 ** rng.uniform(-6, 5)) / (z[1] - z[0])
        albedo, g = (
            pick(0, 1, rng.random(), rng.random(), 1 - 10 ** rng.uniform(-5, -1)),
            rng.uniform(-0.6, 0.95),
        )
        kernels = (
            {"henyey_greenstein": g},
            {"legendre": g ** np.arange(300)},
            {"legendre": [1, 0, 0.1]},
        )
        layers.append(
            {
                "z": z,
                "sigma_a": float(sigma * (1 - albedo)),
                "sigma_s": pick(*[float(sigma * albedo)] * 7, f"{sigma * albedo}*(1 + sin(z)/2)"),
                "source": pick(0, 0, 0, 0, 0, rng.random(), "(1 + mu)*exp(-z)"),
                "scattering": pick("isotropic", "isotropic", *kernels),
            }
        )

    def light():
        beam = {"type": "beam", "mu": pick(1.0, rng.uniform(0.05, 1), 10 ** rng.uniform(-3, 0))}
        return pick(beam, beam, {"type": "inflow", "psi": pick(1, "mu^2")})

    ground = {"type": pick("lambertian", "reflective"), "albedo": rng.random()}
    left = pick(light(), light(), light(), [light(), light()])
    right = pick("vacuum", "vacuum", "reflective", "lambertian", ground, light())
    return kershaw.Problem(final_time="steady", layers=layers, left=left, right=right)


def steady_sphere(seed):
    """The layers of `steady_slab` as a ball or a hollow shell, lit from outside or from within."""
    pick = _picker(rng := np.random.default_rng([seed, 1]))
    inner = pick(0, 0, 10 ** rng.uniform(-3, 2))
    layers = [
        {**layer, "z": [inner + z for z in layer["z"]]}
        for layer in steady_slab(seed).table()["layers"]
    ]
    light = {"type": "inflow", "psi": pick(1, "mu^2")}
    ground = {"type": pick("lambertian", "reflective"), "albedo": rng.random()}
    walls = {"right": pick("vacuum", light, [light, ground])}
    if inner:
        walls["left"] = pick("vacuum", "reflective", ground, light)
    if walls["right"] == "vacuum":
        layers[0]["source"] = 1
    return kershaw.Problem(geometry="sphere", final_time="steady", layers=layers, **walls)


def with_matter(seed):
    """Up to four layers of matter, plain media and voids, in a slab or a sphere, heated somehow."""
    pick = _picker(rng := np.random.default_rng(seed))
    edges = np.cumsum(np.r_[0, rng.uniform(0.1, 1, rng.integers(1, 5))]).tolist()
    layers = []
    for number, z in enumerate(pairwise(edges)):
        sigma, capacity = 10 ** rng.uniform(-1, 2.5), 10 ** rng.uniform(-3, 2)
        matter = {
            "heat_capacity": pick(capacity, capacity, f"{capacity}*T^3", f"{capacity}*(1 + T)"),
            "temperature": pick(0, 0.01, 0.3, 1),
            "sigma_a": pick(
                sigma, f"{sigma}/T^3", f"{sigma}/T^3", f"{sigma}/sqrt(T)", f"{sigma}*T"
            ),
            "sigma_s": pick(0, 0, 1, "2*T"),
        }
        plain = {"sigma_a": rng.random(), "sigma_s": sigma, "scattering": "rayleigh"}
        layer = pick(matter, matter, plain, {}) if number else matter
        layers.append({"z": z, "source": pick(0, 0, 0, 1, "0.2 < t < 0.4"), **layer})
    hot = {"type": "blackbody", "temperature": pick(1, 2, "min(t, 1)", "t > 0.3")}
    keys = {
        "left": pick(hot, hot, "reflective", "beam"),
        "right": pick("vacuum", "reflective", hot),
    }
    if rng.random() < 0.25:
        keys = {"geometry": "sphere", "right": pick("vacuum", hot)}
    return kershaw.Problem(
        final_time=pick(0.5, 2),
        speed=pick(1, 30),
        layers=layers,
        initial={"psi": pick(0, "equilibrium")},
        **keys,
    )


def timed_problem(seed):
    """Rough data of every kind, on few cells."""
    pick = _picker(rng := np.random.default_rng(seed))

    def cross_section():
        return pick(
            0.0,
            10 ** rng.uniform(-2, 6),
            10 ** rng.uniform(-2, 2),
            f"{10 ** rng.uniform(0, 4)}*z^4",
            "t*z",
        )

    def side():
        beam = {
            "type": "beam",
            "mu": pick(1.0, rng.uniform(0.01, 1)),
            "current": pick(1, "t < 0.3", "1 + sin(9*t)"),
            "uncollided": pick(True, True, False),
        }
        ground = {"type": pick("lambertian", "reflective"), "albedo": rng.random()}
        narrow = {"type": "inflow", "psi": "exp(-1e4*(abs(mu) - 1)^2)"}
        return pick("vacuum", "reflective", beam, beam, narrow, ground, [ground, beam])

    edges = [0.0, *np.sort(rng.random(rng.integers(4))).tolist(), 1.0]
    operators = [
        "isotropic",
        {"henyey_greenstein": rng.uniform(-1, 1)},
        {"kernel": "0.5 + 0.3*(mu*mu_in)^3"},
    ]
    model = pick("K1", "K2", "K3", "K4", "K8", "K16", "M2", "HK1", "HK2", "HK5")
    operators += [] if model[0] == "H" else ["laplace-beltrami"]
    layers = [
        {
            "z": edges[n : n + 2],
            "sigma_a": cross_section(),
            "sigma_s": cross_section(),
            "source": pick(0, 0, 1, "z*exp(-50*(mu - 0.7)^2)", "exp(-t)*(1 + mu)"),
            "scattering": pick(*operators),
        }
        for n in range(len(edges) - 1)
    ]
    left, right = ("periodic",) * 2 if rng.random() < 0.15 else (side(), side())
    return kershaw.Problem(
        final_time=1.2,
        layers=layers,
        left=left,
        right=right,
        initial=pick(0, "z < 0.3", "exp(-200*(mu - 1)^2)*(z > 0.6)", {"point_mass": {"z": 0.4}}),
        boundary_flux=pick("kinetic", "kinetic", "ghost"),
        cells=pick(1, 2, 9, 17, 30),
        scheme_order=pick(1, 2, 3, 3, 4),
        model=model,
    )


def stays_realizable_and_keeps_its_mass(seed):
    """At every node, after every few steps, and to 1e-11. Odd seeds take the longest step."""
    problem = timed_problem(seed).replace(final_time=0.6)
    closure = kershaw.closure(problem.model)
    settings = Settings.of(problem, cfl=1.0 if seed % 2 else 0.9)
    march = March(Setup(problem, closure, settings, Start()))
    march.compile()
    march.stepper.batch_steps = min(march.stepper.batch_steps, max(march.clock.last // 25, 1))
    for state in march.states_after(march.first_state()):
        beams, nodes = march.uncollided(state), state.nodes(closure.space.size).values
        totals = state.totals + beams.totals
        supplied = state.initial_mass + totals.gains
        missing = abs(state.mass(closure.space) + beams.mass + totals.losses - supplied)
        inside = kershaw.is_realizable(closure.space.split(nodes), "chebyshev").all()
        if not (missing <= 1e-11 * supplied and inside):
            return False
    return True


def sunlit_stack(seed):
    """Up to six layers under a sun, from grazing to overhead, with voids and g up to 0.99."""
    pick = _picker(rng := np.random.default_rng([seed, 1]))
    edges = np.cumsum(np.r_[0, 10 ** rng.uniform(-1, 1, rng.integers(1, 7))]).tolist()
    layers = []
    for z in pairwise(edges):
        depth = pick(0, *10 ** rng.uniform(-3, 2, 6))
        albedo = pick(0, 1, rng.random(), rng.random(), *(1 - 10 ** rng.uniform(-4, -1, 2)))
        g = pick(0, rng.uniform(-0.5, 0.9), rng.uniform(0.5, 0.9), 0.85, rng.uniform(0.9, 0.99))
        sigma = depth / (z[1] - z[0])
        layers.append(
            {
                "z": z,
                "sigma_a": float(sigma * (1 - albedo)),
                "sigma_s": float(sigma * albedo),
                "scattering": {"henyey_greenstein": g},
            }
        )
    sun = {"type": "beam", "mu": pick(1.0, *rng.uniform(0.1, 1, 2), 10 ** rng.uniform(-2, -1))}
    ground = pick("vacuum", "vacuum", {"type": "lambertian", "albedo": rng.random()})
    return kershaw.Problem(final_time="steady", layers=layers, left=sun, right=ground)


def pulsed_slab(seed):
    """A Gaussian pulse on up to three layers, of optical thickness 0.1 to 300 each."""
    pick = _picker(rng := np.random.default_rng([seed, 2]))
    edges = np.cumsum(np.r_[0, 10 ** rng.uniform(-0.5, 0.5, rng.integers(1, 4))]).tolist()
    layers = []
    for z in pairwise(edges):
        sigma = 10 ** rng.uniform(-1, 2.5) / (z[1] - z[0])
        albedo = pick(1, rng.uniform(0.3, 1), *(1 - 10 ** rng.uniform(-4, -1, 2)))
        layers.append(
            {
                "z": z,
                "sigma_a": float(sigma * (1 - albedo)),
                "sigma_s": float(sigma * albedo),
                "scattering": pick("isotropic", {"henyey_greenstein": rng.uniform(0, 0.9)}),
            }
        )
    width = edges[-1] * 10 ** rng.uniform(-1.3, 0)
    pulse = f"exp(-((t - {5 * width})/{width})^2)"
    beam = {"type": "beam", "mu": pick(1.0, rng.uniform(0.3, 1)), "current": pulse}
    return kershaw.Problem(
        final_time=float(10 * width + edges[-1] * 10 ** rng.uniform(0, 1.5)),
        layers=layers,
        left=pick(beam, beam, {"type": "inflow", "psi": pulse}),
        right=pick("vacuum", "vacuum", {"type": "lambertian", "albedo": rng.random()}),
    )


def error_of_curves(solution, reference):
    """The greatest relative error of what escapes and is absorbed, with the floor of `accuracy`."""
    t = np.linspace(0, solution.time, 1000)
    found, true = solution.rates_at(t), reference.rates_at(t)
    errors = []
    for name in "escaped_left", "escaped_right", "absorbed":
        curve = getattr(true, name)
        floor = 1e-3 * max(curve.max(), true.gains.max())
        errors.append((abs(getattr(found, name) - curve) / np.maximum(curve, floor)).max())
    return max(errors)
