"""The closures by name. A new family is one class and one line of `_FAMILIES`."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from kershaw.errors import ModelError
from kershaw.solver.closures.base import Closure
from kershaw.solver.closures.derived import DerivedClosure, Kershaw
from kershaw.solver.closures.entropy import ENTROPIES, Entropy
from kershaw.solver.closures.half_range import HalfRange
from kershaw.solver.closures.spherical import Spherical
from kershaw.solver.moments.basis import MAX_ORDER

__all__ = ["Closure", "closure", "closures"]

# The letters and what follows the order; the orders; the constructor.
_FAMILIES: dict[tuple[str, str], tuple[range, Callable[[int], Closure]]] = {
    ("k", ""): (range(1, 101), Kershaw),
    ("k", "monreal"): (range(2, 3), lambda n: DerivedClosure("K2-monreal", n, "k2_monreal")),
    ("p", ""): (range(1, MAX_ORDER + 1), Spherical),
    ("hk", ""): (range(1, 33), lambda n: HalfRange(Kershaw(n))),
    ("hp", ""): (range(1, 64), lambda n: HalfRange(Spherical(n))),
    ("m", "levermore"): (range(1, 2), lambda n: DerivedClosure("M1-levermore", n, "m1_levermore")),
    ("m", "minerbo"): (range(1, 2), lambda n: DerivedClosure("M1-minerbo", n, "m1_minerbo")),
    ("m", ""): (range(1, 17), Entropy),
    **{("m", name): (range(1, 17), partial(Entropy, entropy=name)) for name in ENTROPIES},
}


def closure(model: str | Closure) -> Closure:
    """The closure of this name, such as "K4", "HK4", "P7", "M2-fermi-dirac" or "K2-monreal"."""
    if isinstance(model, Closure):
        return model
    name = model.strip().lower() if isinstance(model, str) else ""
    if match := re.fullmatch(r"([a-z]+)([0-9]{1,9})(?:-(.+))?", name):
        orders, make = _FAMILIES.get((match[1], match[3] or ""), (range(0), Kershaw))
        if int(match[2]) in orders:
            return make(int(match[2]))
    known = (
        "…".join(dict.fromkeys(f"{letter.upper()}{n}" for n in (orders[0], orders[-1])))
        + (f"-{variant}" if variant else "")
        for (letter, variant), (orders, _) in _FAMILIES.items()
    )
    raise ModelError(f"unknown model {model!r}: the models are {', '.join(known)}")


def closures(models: str | Closure | Iterable[str | Closure]) -> list[Closure]:
    """The closures of a list such as "K1-K12,P3,M1-M4-fermi-dirac", each once."""
    found: dict[str, Closure] = {}
    for model in (
        models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    ):
        for each in _listed(model) if isinstance(model, str) else [closure(model)]:
            if found.setdefault(each.name, each).fingerprint != each.fingerprint:
                raise ModelError(f"two different closures are named {each.name}: rename one")
    if not found:
        raise ModelError("name at least one model")
    return list(found.values())


def _listed(text: str) -> Iterator[Closure]:
    for word in text.replace(",", " ").split():
        span = re.fullmatch(r"([a-z]+)(\d+)(-[a-z-]+)?-(?:\1)?(\d+)(-[a-z-]+)?", word.lower())
        if not span:
            yield closure(word)
            continue
        pattern = f"{span[1].upper()}{{}}{span[3] or span[5] or ''}"
        first, last = (closure(pattern.format(end)).order for end in (span[2], span[4]))
        if first > last or (span[3] and span[5] and span[3] != span[5]):
            raise ModelError(f"the range {word!r} must ascend within one family")
        yield from (closure(pattern.format(order)) for order in range(first, last + 1))
