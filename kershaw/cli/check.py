"""`kershaw check`."""

import click

import kershaw


@click.command()
@click.argument("model")
def check(model: str) -> None:
    """Report whether a closure is realizable, hyperbolic and more."""
    click.echo(kershaw.check(model))
