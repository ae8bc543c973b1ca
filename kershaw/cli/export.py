"""The command `kershaw export`: write a closure as source code."""

import click

import kershaw
from kershaw.cli.options import dimensions_option


@click.command()
@click.argument("model")
@click.option(
    "--language",
    "-l",
    default="c",
    show_default=True,
    metavar="c|fortran|python|jax|torch",
    help="The language. The C header is also valid C++.",
)
@click.option("--output", "-o", default=".", show_default=True, metavar="DIR", help="The folder.")
@dimensions_option
@click.option(
    "--precision",
    default="double",
    show_default=True,
    metavar="double|single",
    help="The type of the numbers.",
)
def export(model: str, language: str, output: str, dimensions: int, precision: str) -> None:
    """Write a closure, of order 32 at most, as one self-contained source file."""
    click.echo(kershaw.export(model, language, output, dimensions=dimensions, precision=precision))
