"""Slabs that are hard in one way each, with their right values.

Those are closed forms, or come from adding-doubling. The echo's is from Monte Carlo.
"""

import kershaw


def _layer(z, sigma_a=0, sigma_s=0, g=0, **rest):
    scattering = {"henyey_greenstein": g} if g else "isotropic"
    return {"z": z, "sigma_a": sigma_a, "sigma_s": sigma_s, "scattering": scattering, **rest}


def _sunlit(mu, *layers):
    return kershaw.Problem(final_time="steady", layers=layers, left={"type": "beam", "mu": mu})


PEAKED_OVERHEAD = _sunlit(1, _layer((0, 1), 0.05, 1, 0.98))  # R = 0.0038155
THICK_CLOUD = _sunlit(  # R = 0.561815, T = 0.013163
    0.6296, _layer((0, 1), 0.00616, 0.61, 0.85), _layer((1, 2), 0.567, 56.2, 0.85)
)
BEHIND_A_SHIELD = _sunlit(  # R = 5.8e-122, T = 1.19e-103
    0.4285,
    _layer((0, 1), 80.1),
    _layer((1, 2), 0.00012, 0.00108, 0.5),
    _layer((2, 3), 39.7),
    _layer((3, 4), 1.44e-5, 0.00143),
)
DEEP_SNOW = _sunlit(0.5, _layer((0, 1e9), 0.1, 6000, 0.86))  # R = 0.97836
THIN_EMITTER = kershaw.Problem(final_time="steady", layer=_layer((0, 1), 1e-3, source=1e-3))


def _pulsed(final_time, current, *layers):
    beam = {"type": "beam", "current": current}
    return kershaw.Problem(final_time=final_time, layers=layers, left=beam)


PULSE_ON_PAINT = _pulsed(600, "exp(-(t - 6)^2)", _layer((0, 1), 0.001, 1000))
PULSE_ON_TISSUE = _pulsed(50, "exp(-((t - 1.5)/0.5)^2)", _layer((0, 100), 0.01, 10, 0.9))
ECHO_ACROSS_A_GAP = _pulsed(  # 2.77e-4 ± 0.03e-4 escapes on the left at the end
    215, "exp(-((t - 6)/2)^2)", _layer((0, 100)), _layer((100, 120), 0.05, 0.2, 0.92)
)
SLOW_DIFFUSION = kershaw.Problem(  # the density at z = 0 is 0.390567
    final_time=4.8e5,
    layer=_layer((-512, 512), 0, 100),
    initial="exp(-z^2/1152)/2",
    left="periodic",
    right="periodic",
)

THIN_HAZE = _sunlit(0.3, _layer((0, 1), 0.0065, 0.0065, 0.95))  # R = 9.506710e-4
THIN_VEIL = _sunlit(0.7, _layer((0, 1), 4.3e-5, 0.004257, 0.8))  # R = 4.737831e-4
SMALL_ANGLES = _sunlit(  # R = 0.00158 ± 0.00003, by Monte Carlo
    1, {"z": (0, 1), "sigma_a": 0.5, "sigma_s": 0.1, "scattering": "laplace-beltrami"}
)
DYING_PULSE = _pulsed(30, "exp(-((t - 2)/0.5)^2)", _layer((0, 1), 2, 20))


def lid_on_a_glowing_body(final_time, lid):
    """In the steady state, E₃(lid) escapes through the cold lid."""
    layers = [_layer((0, lid), 1), _layer((lid, 1000), 1, source=1)]
    return kershaw.Problem(final_time=final_time, layers=layers)
