"""aa import"""

import gc
from pathlib import Path

import click

from aa.base.errors import InputError
from aa.base.progress import progress
from aa.base.text import printable
from aa.cli.options import site_argument
from aa.importing.ldif_file import write_people
from aa.importing.people import read_people
from aa.site.site import read_config


@click.command("import")
@site_argument
@click.option("--allow-shrink", is_flag=True, help="Go on if over a tenth of the people are gone.")
def importing(folder: Path, allow_shrink: bool) -> None:
    """Write the embedded directory's file from SQL or SCIM. A failure changes nothing."""
    config = read_config(folder)
    if (settings := config.importing) is None:
        raise InputError(f"{folder / 'aa.toml'}: it has no [import] table")
    gc.disable()  # The collector would visit all the people again and again.
    try:
        with progress("import") as report:
            people = read_people(settings, report)
            done = write_people(
                people, settings.key, config.directory, report, allow_shrink=allow_shrink
            )
    except InputError as error:
        raise InputError(f"import: {error}. Nothing was changed") from None
    finally:
        gc.enable()
    for column in done.empty_columns if done.people else ():
        click.echo(f"warning: nobody has a value of {printable(column)}", err=True)
    click.echo(
        f"{printable(config.directory.ldif)}: {done.people:,} people, {done.disabled:,} of them "
        f"disabled; {done.added:,} added, {done.removed:,} removed"
    )
