"""The closures by name. A new family is one class and one line of `_FAMILIES`.

A model's name is letters, an order and perhaps a variant, as in "HK4" or "M2-fermi-dirac".
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from kershaw.errors import ModelError
from kershaw.solver.closures.base import Closure
from kershaw.solver.closures.circle import Closure2D
from kershaw.solver.closures.derived import DerivedClosure, Kershaw
from kershaw.solver.closures.entropy import ENTROPIES, Entropy
from kershaw.solver.closures.fermi_dirac import FermiDirac
from kershaw.solver.closures.half_range import HalfRange
from kershaw.solver.closures.spatial import Spatial
from kershaw.solver.closures.spherical import Spherical
from kershaw.solver.moments.basis import MAX_ORDER

__all__ = ["Closure", "closure", "closures"]

# From a family's letters and variant to its orders and its constructor, which takes the order.
_FAMILIES: dict[tuple[str, str], tuple[range, Callable[[int], Closure]]] = {
    ("k", ""): (range(1, 101), Kershaw),
    ("k", "monreal"): (range(2, 3), lambda n: DerivedClosure("K2-monreal", n, "k2_monreal")),
    ("k", "fermi-dirac"): (range(1, 17), FermiDirac),
    ("p", ""): (range(1, MAX_ORDER + 1), Spherical),
    ("hk", ""): (range(1, 33), lambda n: HalfRange(Kershaw(n))),
    ("hp", ""): (range(1, 64), lambda n: HalfRange(Spherical(n))),
    ("m", "levermore"): (range(1, 2), lambda n: DerivedClosure("M1-levermore", n, "m1_levermore")),
    ("m", "minerbo"): (range(1, 2), lambda n: DerivedClosure("M1-minerbo", n, "m1_minerbo")),
    ("m", ""): (range(1, 17), Entropy),
    **{("m", name): (range(1, 17), partial(Entropy, entropy=name)) for name in ENTROPIES},
}

_NAME = re.compile(r"(?P<letters>[a-z]+)(?P<order>[0-9]{1,9})(?:-(?P<variant>.+))?")
# A range such as "k1-k12" or "k1-12". A variant may follow either end, or both.
_RANGE = re.compile(
    r"(?P<letters>[a-z]+)(?P<first>\d+)(?P<first_variant>-[a-z-]+)?"
    r"-(?P=letters)?(?P<last>\d+)(?P<last_variant>-[a-z-]+)?"
)


def closure(model: str | Closure) -> Closure:
    """Look up a closure by its name, to evaluate it on moments of your own.

    =====================================  ==================================================
    name                                   closure
    =====================================  ==================================================
    ``K1`` … ``K100``                      Kershaw
    ``K1-fermi-dirac`` … ``K16-…``         Kershaw for fermions, with 0 ≤ ψ ≤ 1
    ``HK1`` … ``HK32``                     half-range Kershaw: K_N on [0, 1] and on [−1, 0]
    ``HP1`` … ``HP63``                     half-range or double P_N: linear, and the
                                           reference of ``Solution.verify``
    ``P1`` … ``P499``                      spherical harmonics: linear, and not realizable
    ``M1`` … ``M16``                       minimum entropy, Maxwell–Boltzmann
    ``M1-fermi-dirac`` … ``M16-…``         the same for fermions; it needs ψ < 1
    ``M1-bose-einstein`` … ``M16-…``       the same for bosons; it needs a density below 1e8
    ``K2-monreal``                         Monreal's φ_3 = φ_1 φ_2
    ``M1-levermore``, ``M1-minerbo``       the Eddington factors of radiation hydrodynamics
    =====================================  ==================================================

    Parameters
    ----------
    model : str or Closure
        A name from the table, in any letter case. A closure, such as one from ``custom_closure``,
        is returned as it is, so it can stand wherever a name can.

    Returns
    -------
    Closure
        The closure, with methods for its flux and its waves.

    Raises
    ------
    ModelError
        If there is no model of this name, or the closure is for two or three dimensions.

    See Also
    --------
    custom_closure : A closure from a formula of your own.
    closure_2d : A closure of any order in two dimensions.
    closure_3d : A closure of order one in three dimensions.

    Examples
    --------
    >>> k2 = kershaw.closure("K2")
    >>> print(k2.flux([1.0, 0.5, 0.4]).round(4))
    [0.5  0.4  0.26]
    """
    if isinstance(model, Closure):
        return model
    if isinstance(model, Closure2D | Spatial):
        dimensions = "two" if isinstance(model, Closure2D) else "three"
        raise ModelError(
            f"{model.name} is a closure in {dimensions} dimensions, but one for a slab is needed: "
            'give a name, such as "K4", or a closure from kershaw.closure'
        )
    match = _NAME.fullmatch(model.strip().lower()) if isinstance(model, str) else None
    if match:
        family = (match["letters"], match["variant"] or "")
        order = int(match["order"])
        if family in _FAMILIES:
            orders, construct = _FAMILIES[family]
            if order in orders:
                return construct(order)
    raise ModelError(f"unknown model {model!r}: the models are {', '.join(_family_names())}")


def closures(models: str | Closure | Iterable[str | Closure]) -> list[Closure]:
    """The closures of a list such as "K1-K12,P3,M1-M4-fermi-dirac", each once."""
    if isinstance(models, str) or not isinstance(models, Iterable):
        models = [models]
    by_name: dict[str, Closure] = {}
    for model in models:
        for each in _expanded(model):
            earlier = by_name.setdefault(each.name, each)
            if earlier.fingerprint != each.fingerprint:
                raise ModelError(f"two different closures are named {each.name}: rename one")
    if not by_name:
        raise ModelError("name at least one model")
    return list(by_name.values())


def _family_names() -> Iterator[str]:
    """Each family as a message lists it, such as "K1…K100" or "K2-monreal"."""
    for (letters, variant), (orders, _) in _FAMILIES.items():
        name = f"{letters.upper()}{orders[0]}"
        if len(orders) > 1:
            name += f"…{letters.upper()}{orders[-1]}"
        yield f"{name}-{variant}" if variant else name


def _expanded(model: str | Closure) -> Iterator[Closure]:
    """A closure itself, or those of a text of names and ranges between commas or spaces."""
    if not isinstance(model, str):
        yield closure(model)
        return
    for word in model.replace(",", " ").split():
        match = _RANGE.fullmatch(word.lower())
        if match:
            yield from _closures_in_range(word, match)
        else:
            yield closure(word)


def _closures_in_range(word: str, match: re.Match[str]) -> list[Closure]:
    """The closures from one end of a range to the other. `match` is `_RANGE`'s on the word."""
    letters = match["letters"].upper()
    variant = match["first_variant"] or match["last_variant"] or ""
    first = closure(f"{letters}{match['first']}{variant}").order
    last = closure(f"{letters}{match['last']}{variant}").order
    one_family = match["last_variant"] in (None, variant)
    if first > last or not one_family:
        raise ModelError(f"the range {word!r} must ascend within one family")
    return [closure(f"{letters}{order}{variant}") for order in range(first, last + 1)]
