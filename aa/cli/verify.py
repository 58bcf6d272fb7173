"""aa verify"""

from pathlib import Path

import click

from aa.base.files import naming, read_bytes
from aa.cli.assertions import print_assertion, sha1_option
from aa.cli.options import (
    FILE,
    certificates_at,
    json_option,
    metadata_certificate_option,
    metadata_option,
    password_option,
)
from aa.client.verifier import MAX_ASSERTION_BYTES, Verifier


@click.command()
@click.argument("assertion", type=FILE)
@metadata_option
@metadata_certificate_option
@click.option("--cert", required=True, type=FILE, help="The certificate that the presenter proved.")
@click.option("--entity-id", metavar="ID", help="Your own, if the assertion names an audience.")
@click.option("--require", metavar="CLASS", help="The assurance class that it must have.")
@click.option(
    "--order",
    metavar="CLASSES",
    default="",
    help="Class URIs separated by spaces, weakest first; a stronger one will do too.",
)
@sha1_option
@password_option()
@json_option
def verify(
    assertion: Path,
    metadata: tuple[str, ...],
    metadata_cert: Path | None,
    cert: Path,
    entity_id: str | None,
    require: str | None,
    order: str,
    allow_sha1: bool,
    as_json: bool,
) -> None:
    """Check a pushed holder-of-key assertion. Exits with 1 if it must be refused."""
    with naming(assertion):
        document = read_bytes(assertion, MAX_ASSERTION_BYTES)
    verifier = Verifier(
        metadata, metadata_certificate=metadata_cert, entity_id=entity_id, allow_sha1=allow_sha1
    )
    verified = verifier.verify(
        document, certificates_at(cert)[0], require=require, order=order.split()
    )
    print_assertion(verified, as_json)
