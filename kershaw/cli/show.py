"""The command `kershaw show`: print the formulas of a closure."""

import click

import kershaw
from kershaw.cli.options import dimensions_option


@click.command()
@click.argument("model")
@click.option("--latex", is_flag=True, help="Print LaTeX.")
@dimensions_option
def show(model: str, latex: bool, dimensions: int) -> None:
    """Print the formulas of a closure, such as K2."""
    click.echo(kershaw.show(model, latex, dimensions=dimensions))
