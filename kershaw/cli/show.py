"""`kershaw show`."""

import click

import kershaw


@click.command()
@click.argument("model")
@click.option("--latex", is_flag=True, help="Print LaTeX.")
def show(model: str, latex: bool) -> None:
    """Print the formulas of a Kershaw closure, such as K2."""
    click.echo(kershaw.show(model, latex))
