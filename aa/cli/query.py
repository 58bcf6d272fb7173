"""aa query"""

from pathlib import Path

import click

from aa.cli.common import FILE, json_option, name_or_certificates, print_assertion
from aa.client.client import Client
from aa.pki.credentials import Credential


@click.command()
@click.argument("subject", metavar="DN|CERT")
@click.option("--metadata", required=True, multiple=True, type=FILE, help="Authority metadata.")
@click.option("--entity-id", required=True, metavar="ID", help="The requester's entity ID.")
@click.option("--cert", required=True, type=FILE, help="The requester's certificate.")
@click.option("--key", type=FILE, help="Its key, if that is in another file.")
@click.option("--attribute", "-a", multiple=True, metavar="NAME[=VALUE]", help="Ask only for this.")
@click.option("--sign", is_flag=True, help="Sign the query.")
@json_option
@click.option("--xml", is_flag=True, help="Print the signed assertion.")
def query(
    subject: str,
    metadata: tuple[Path, ...],
    entity_id: str,
    cert: Path,
    key: Path | None,
    attribute: tuple[str, ...],
    sign: bool,
    as_json: bool,
    xml: bool,
) -> None:
    """Ask an authority about a subject, and verify the answer."""
    given = name_or_certificates(subject)
    wanted: dict[str, list[str]] = {}
    for name, _, value in (item.partition("=") for item in attribute):
        wanted.setdefault(name, []).extend([value] if value else [])
    with Client(metadata, Credential.load(cert, key), entity_id=entity_id, sign=sign) as client:
        assertion = client.query(given[0] if isinstance(given, list) else given, wanted)
    if xml:
        click.echo(assertion.xml)
    else:
        print_assertion(assertion, as_json)
