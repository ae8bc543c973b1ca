"""`kershaw export`."""

import click

import kershaw


@click.command()
@click.argument("model")
@click.option("--language", "-l", default="c", show_default=True, metavar="c|fortran|python")
@click.option("--output", "-o", default=".", show_default=True, metavar="DIR")
def export(model: str, language: str, output: str) -> None:
    """Write a closure, of order 32 at most, as one self-contained source file."""
    click.echo(kershaw.export(model, language, output))
