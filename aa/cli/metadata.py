"""aa metadata"""

from pathlib import Path

import click

from aa.cli.common import site_argument
from aa.publication import authority_metadata
from aa.site import read_config, read_keys
from aa.times import system_clock


@click.command()
@site_argument
def metadata(folder: Path) -> None:
    """Print the authority's metadata."""
    config = read_config(folder)
    click.echo(authority_metadata(config, read_keys(config), system_clock()), nl=False)
