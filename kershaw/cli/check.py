"""The command `kershaw check`: test the properties of a closure."""

import click

import kershaw
from kershaw.cli.options import dimensions_option


@click.command()
@click.argument("model")
@dimensions_option
def check(model: str, dimensions: int) -> None:
    """Report whether a closure is realizable, hyperbolic and more."""
    click.echo(kershaw.check(model, dimensions=dimensions))
