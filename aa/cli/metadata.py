"""aa metadata"""

from pathlib import Path

import click

from aa.base.times import system_clock
from aa.cli.options import FILE, FOLDER, attribute_option, chain_in, password_option
from aa.client.requested_attributes import requester_metadata


@click.command()
@click.argument("folder", metavar="[SITE]", type=FOLDER, required=False)
@click.option("--requester", metavar="ID", help="Describe a requester with this entity ID instead.")
@click.option("--cert", type=FILE, help="The requester's certificate.")
@click.option("--name", metavar="TEXT", help="The requester's name, as people are shown it.")
@attribute_option
@password_option()
def metadata(
    folder: Path | None,
    requester: str | None,
    cert: Path | None,
    name: str | None,
    attributes: dict[str, list[str]],
) -> None:
    """Print the metadata of a site's authority, or of a requester."""
    if folder and not (requester or cert or name or attributes):
        # Imported here, so that a requester loads none of the server's libraries.
        from aa.authority.metadata import authority_metadata
        from aa.site.site import read_config, read_keys

        config = read_config(folder)
        document = authority_metadata(config, read_keys(config, folder), system_clock())
    elif requester and cert and not folder:
        document = requester_metadata(requester, chain_in(cert)[0], attributes, name=name)
    else:
        raise click.UsageError("Give either SITE, or --requester and --cert.")
    click.echo(document, nl=False)
