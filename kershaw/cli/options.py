"""The options and helpers that several commands share."""

from collections.abc import Callable
from typing import Any, TypeAlias

import click

Option: TypeAlias = Any  # the value of an option, of the type that its declaration gives
Options: TypeAlias = dict[str, Option]  # by name, to be passed on as keywords


def tell(message: str) -> None:
    """Print to standard error."""
    click.echo(message, err=True)


def grid_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add to a command the options that decide the numbers of a run."""
    for option in (
        click.option(
            "--tolerance",
            type=float,
            help="The cells' error in a direct steady solve, from 1e-10 to 0.1.  [default: 1e-6]",
        ),
        click.option(
            "--scheme-order",
            type=int,
            help="The order of the scheme, from 1 to 4.  [default: the problem's, or 3]",
        ),
        click.option(
            "--cfl",
            type=float,
            help="The time step as a fraction of the longest safe one, at most 1.  [default: 0.9]",
        ),
        click.option(
            "--cells",
            type=int,
            help="The cells of a marched run, and the equal cells of any result.  "
            "[default: the problem's, or the solver's own, reported on 400]",
        ),
    ):
        command = option(command)
    return command


quiet_option = click.option("--quiet", "-q", is_flag=True, help="Show no progress bar.")
dimensions_option = click.option(
    "--dimensions",
    type=int,
    default=1,
    metavar="1|3",
    help="A slab, or three dimensions, which need a closure of order one.",
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


def given(**options: Option) -> Options:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value is not None}
