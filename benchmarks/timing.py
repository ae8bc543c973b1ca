"""Timing in turns, and the list of measures."""

import time
from collections.abc import Callable

MEASURES: dict[str, Callable[[], None]] = {}
Timer = Callable[[], float]


def measure(function: Callable[[], None]) -> None:
    MEASURES[function.__name__] = function


def best(*timers: Timer, turns: int = 7) -> list[float]:
    """The least time of each. They take turns, so that a busy machine slows all alike."""
    return [min(each) for each in zip(*([t() for t in timers] for _ in range(turns)), strict=True)]


def timed(function: Callable[..., object], *arguments: object, **options: object) -> float:
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def whole(function: Callable[..., object], *arguments: object, **options: object) -> Timer:
    """A timer of a whole warm call, in milliseconds. A first call brings it into the cache."""
    return lambda: 1e3 * min(timed(function, *arguments, **options) for _ in range(2))


def report(what: str, figure: float, detail: str) -> None:
    print(f"{what:<66}{figure:>8.3g}  {detail}", flush=True)


def ratio(what: str, *timers: Timer, turns: int = 7, unit: str = "ns") -> None:
    above, below = best(*timers, turns=turns)
    report(what, above / below, f"{above:.3g} and {below:.3g} {unit}")
