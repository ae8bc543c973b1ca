"""All that a file offers of a closure on the circle of directions: K_N, or the linear F_N."""

from kershaw.derive import circle_form, circle_waves, kit
from kershaw.derive.circle_form import c, c_next
from kershaw.derive.program import Program, array, assign
from kershaw.derive.render import Model


def model(order: int | None, linear: bool = False) -> Model:
    """The closure at one order, or with loops for every order."""
    closing = circle_form.NO_PREDICTION if linear else circle_form.SCHUR
    at_rest = (assign(array("at_rest", *c.shape)[0], 1),)
    moments = kit.RealizableMoments(circle_form.SCHUR, at_rest, circle_form.SPREAD_BOUNDS)
    next_moment = Program(
        "pointwise_next_moment",
        "The closure: the real and the imaginary part of c_{N+1}.",
        (c,),
        (c_next,),
        (closing.call(),),
    )
    programs = (
        next_moment,
        circle_waves.flux(closing),
        circle_waves.jacobian(closing),
        circle_waves.characteristic_polynomial(closing),
        circle_waves.speed_bounds(closing),
        circle_form.FOURIER_PSI if linear else circle_form.PSI,
        circle_form.FOURIER_ENTROPY if linear else circle_form.ENTROPY,
        *kit.programs(moments, kit.HostBasis("pointwise", c, at_rest)),
    )
    return Model(
        name=f"{'F' if linear else 'K'}{order or '_N'}",
        order=order,
        formula="c_{N+1} = 0" if linear else "",
        dimensions=2,
        spatial=programs,
        for_eigenvalues=(circle_waves.shift_matrix(closing),),
    )
