"""`make derive`: write the numeric modules into a folder."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from kershaw.derive import circle, spatial_programs
from kershaw.derive.expressions import closure
from kershaw.derive.render import MAX_UNROLLED, Model, fermion_model, kershaw_model, render
from kershaw.derive.spatial import SpatialClosure
from kershaw.derive.user_closure import named

UNROLLED = range(1, 13)
UNROLLED_FOR_FERMIONS = range(1, 5)
UNROLLED_ON_THE_CIRCLE = range(1, 9)


def modules(orders: Iterable[int]) -> Iterator[tuple[str, str]]:
    """The name and the text of each file of generated/."""
    yield "__init__.py", '"""Numeric closures, written by `make derive`. Do not edit."""\n'
    yield "looped.py", render(Model("K_N", None))
    yield "looped_fermi_dirac.py", render(fermion_model(None))
    for model in map(fermion_model, UNROLLED_FOR_FERMIONS):
        yield f"{model.identifier}.py", render(model)
    yield "looped_2d.py", render(circle.model(None))
    yield "looped_fourier_2d.py", render(circle.model(None, linear=True))
    for model in map(circle.model, UNROLLED_ON_THE_CIRCLE):
        yield f"{model.identifier}.py", render(model)
    formulas = named().values()
    spatial = [
        spatial_programs.model(SpatialClosure(x)) for x in (closure(1), *formulas) if x.order == 1
    ]
    for model in [*(x.model() for x in formulas), *spatial, *map(kershaw_model, sorted(orders))]:
        yield f"{model.identifier}.py", render(model)


def orders_in(folder: Path) -> set[int]:
    """The standard orders and those that the folder already holds, so that none goes stale."""
    found = (re.fullmatch(r"k(\d+)", path.stem) for path in folder.glob("*.py"))
    return {*UNROLLED, *(int(match[1]) for match in found if match)}


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("orders", nargs=-1)
def main(folder: Path, orders: tuple[str, ...]) -> None:
    """Write the built-in closures, and K_N at any further ORDERS (16 20-24), into FOLDER."""
    wanted = orders_in(folder)
    for word in " ".join(orders).replace(",", " ").split():
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= MAX_UNROLLED:
            raise click.BadParameter(f"{word!r} is no order or range within 1-{MAX_UNROLLED}")
        wanted.update(range(first, last + 1))
    folder.mkdir(exist_ok=True)
    for name, text in modules(wanted):
        path = folder / name
        if not path.exists() or path.read_bytes() != text.encode():
            path.write_bytes(text.encode())


if __name__ == "__main__":
    main()
