"""The options and helpers that several commands share."""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

import click

Option: TypeAlias = Any  # the value of an option, of the type that its declaration gives
Options: TypeAlias = dict[str, Option]  # by name, to be passed on as keywords
Command: TypeAlias = Callable[..., None]
Decorator: TypeAlias = Callable[[Command], Command]

CELLS_HELP = "The cells of a marched run, and the equal cells of any result."
CELLS_DEFAULT = "[default: the problem's, or the solver's own, reported on 400]"


def tell(message: str) -> None:
    """Print to standard error."""
    click.echo(message, err=True)


def _parse_cells(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> int | tuple[int, ...] | None:
    """The value of --cells: one number, or those along x and y."""
    if text is None:
        return None
    try:
        counts = tuple(map(int, re.split("[xX×,]", text, maxsplit=1)))
    except ValueError:
        raise click.BadParameter("give a whole number, or in x-y two such as 96x86") from None
    return counts if len(counts) == 2 else counts[0]


def _parse_levels(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> int | str | None:
    """The value of --levels: a number, or a word that the solver checks."""
    try:
        return None if text is None else int(text)
    except ValueError:
        return text


def _together(*options: Decorator) -> Decorator:
    """One decorator that adds these options to a command, in this order."""

    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


scheme_options = _together(
    click.option(
        "--cfl",
        type=float,
        help="The time step as a fraction of the longest safe one, at most 1.  [default: 0.9]",
    ),
    click.option(
        "--scheme-order",
        type=int,
        help="The order of the scheme, from 1 to 4.  [default: the problem's, or 3]",
    ),
    click.option(
        "--tolerance",
        type=float,
        help="The cells' error in a direct steady solve, from 1e-10 to 0.1.  [default: 1e-6]",
    ),
)
grid_options = _together(
    click.option(
        "--cells",
        callback=_parse_cells,
        metavar="N|NXxNY",
        help=f"{CELLS_HELP} In x-y, those on the longer side, or such as 96x86.  {CELLS_DEFAULT}",
    ),
    scheme_options,
)
xy_options = _together(
    click.option(
        "--levels",
        callback=_parse_levels,
        metavar="N|flat",
        help="In x-y, the polar levels of the directions.  [default: the problem's, or 3]",
    ),
    click.option(
        "--filter", type=float, help="In x-y, the strength of the filter of F_N.  [default: none]"
    ),
)
figure_options = _together(
    click.option(
        "--figure-format",
        default="png",
        show_default=True,
        metavar="png|pdf|svg",
        help="The format of the figures, or several, such as pdf,png.",
    ),
    click.option(
        "--figure-width",
        default="page",
        show_default=True,
        metavar="page|column",
        help="The width at which a journal prints the figures: 7 inches, or 3.4.",
    ),
)
quiet_option = click.option("--quiet", "-q", is_flag=True, help="Show no progress bar.")
dimensions_option = click.option(
    "--dimensions",
    type=int,
    default=1,
    metavar="1|2|3",
    help="1 for a slab or a sphere, 2 for the plane, or 3 for space, which needs order one.",
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


def given(**options: Option) -> Options:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value is not None}
