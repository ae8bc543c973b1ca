"""The command `kershaw paper`: reproduce the paper's figures."""

import click

from kershaw.cli.options import figure_options, quiet_option, scheduler_option
from kershaw.cli.study import cluster, report, resumable


@click.command()
@click.option(
    "--output", "-o", default="paper", show_default=True, metavar="DIR", help="The folder."
)
@click.option("--quick", is_flag=True, help="Take 400 cells, not 10,000, and orders up to 8.")
@figure_options
@scheduler_option
@quiet_option
def paper(output: str, quick: bool, scheduler: str | None, quiet: bool, **figures: str) -> None:
    """Compute and draw the ten figures of Schneider's paper."""
    from kershaw.studies.paper import reproduce

    with resumable(), cluster(scheduler) as executor:
        studies = reproduce(output, quick, executor=executor, progress=not quiet, **figures)
    report(*studies)
