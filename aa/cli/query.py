"""aa query and aa self-query"""

import os
import sys
from pathlib import Path
from typing import Any

import click

from aa.base.errors import InputError, VerificationError
from aa.base.files import naming, read_secret, write_private
from aa.cli.assertions import print_assertion, sha1_option
from aa.cli.options import (
    FILE,
    Command,
    attribute_option,
    context_option,
    format_option,
    json_option,
    metadata_certificate_option,
    metadata_option,
    name_or_certificates,
    password_option,
    visitors_chain,
)
from aa.client.assertion import Assertion
from aa.client.client import Client
from aa.client.requested_attributes import requested_by
from aa.pki.credentials import Credential, from_token, read_shared_key
from aa.pki.paths.proxies import owner_certificate
from aa.pki.pem import PasswordError
from aa.pki.tokens.errors import LastPinNeeded, PinNeeded
from aa.pki.tokens.pin_guard import Pin
from aa.pki.tokens.uri import is_token_uri
from aa.saml.uris import X509_SUBJECT

# Not a Path, which would take the slashes out of a URI.
_FILE_OR_URI = click.Path(dir_okay=False)
_SUFFIX: dict[str, Any] = {"nargs": 2, "multiple": True, "metavar": "SUFFIX ID"}
_OPTIONS = (
    metadata_option,
    metadata_certificate_option,
    click.option("--authority", metavar="ID", help="Whom to ask, if the metadata has several."),
    click.option("--by-subject", **_SUFFIX, help="Whom to ask about subjects under a DN."),
    click.option("--by-issuer", **_SUFFIX, help="Whom to ask if the CA lies under a DN."),
    click.option(
        "--cert", type=_FILE_OR_URI, help="Your certificate, proxy, PKCS#12 file or pkcs11: URI."
    ),
    click.option(
        "--key", type=_FILE_OR_URI, help="Your key, if that is in another file or a token."
    ),
    password_option(expose_value=True),
    attribute_option,
    context_option,
    click.option("--sign", is_flag=True, help="Sign the query."),
    click.option("--sign-only", is_flag=True, help="Sign it, and present no TLS certificate."),
    click.option("--encrypt", is_flag=True, help="Encrypt the subject, and expect the same back."),
    click.option("--shared-key", type=FILE, help="A key established beforehand, in hex."),
    click.option("--decrypt-with", type=FILE, help="A key and certificate just for decryption."),
    sha1_option,
    click.option("--tls-ca", type=FILE, help="Trust the server by this CA, not by its metadata."),
    click.option("--timeout", type=float, default=10, show_default=True, metavar="SECONDS"),
    click.option("--output", "-o", type=FILE, help="Save the signed assertion."),
    json_option,
    click.option("--xml", is_flag=True, help="Print the signed assertion."),
)


def _client_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@click.command()
@click.argument("subject", metavar="DN|CERT")
@click.option("--entity-id", required=True, metavar="ID", help="The requester's entity ID.")
@format_option
@_client_options
def query(subject: str, entity_id: str, name_format: str | None, **options: Any) -> None:
    """Ask an authority about a subject, and verify the answer."""
    if options["cert"] is None:
        raise click.UsageError("Missing option '--cert'.")
    is_dn = name_format in (None, X509_SUBJECT)
    given = name_or_certificates(subject, visitors_chain) if is_dn else subject
    about = owner_certificate(given) if isinstance(given, list) else given
    with _client(options, entity_id) as client:
        attributes, context = options["attributes"], options["context"]
        _deliver(client.query(about, attributes, context=context, format=name_format), options)


@click.command("self-query")
@click.option("--service", type=FILE, help="Ask for just what this service's metadata requests.")
@click.option("--service-id", metavar="ID", help="The service, if that metadata has several.")
@_client_options
def self_query(service: Path | None, service_id: str | None, **options: Any) -> None:
    """Get a holder-of-key assertion about yourself, to push to services.

    Without --cert it uses $X509_USER_PROXY, or $X509_USER_CERT and $X509_USER_KEY, or the files
    that Globus would.
    """
    if (service and options["attributes"]) or (service_id and not service):
        raise click.UsageError("--service-id needs --service, and --attribute excludes it.")
    if options["cert"] is None:
        options["cert"], usual_key = _grid_credential()
        options["key"] = options["key"] or usual_key
    attributes = requested_by(service, service_id) if service else options["attributes"]
    with _client(options, None) as client:
        _deliver(client.self_query(attributes, context=options["context"]), options)


def _grid_credential() -> tuple[str | Path, str | Path | None]:
    if proxy := os.environ.get("X509_USER_PROXY"):
        return Path(proxy), None
    if certificate := os.environ.get("X509_USER_CERT"):
        return certificate, os.environ.get("X509_USER_KEY") or None
    usual_proxy, globus = Path(f"/tmp/x509up_u{os.getuid()}"), Path.home() / ".globus"
    # Anyone can create a file of that name in /tmp.
    if usual_proxy.exists() and usual_proxy.lstat().st_uid == os.getuid():
        return usual_proxy, None
    if (globus / "usercert.pem").exists():
        return globus / "usercert.pem", Path(
            os.environ.get("X509_USER_KEY", globus / "userkey.pem")
        )
    raise InputError("no credential found; give --cert, or set X509_USER_PROXY or X509_USER_CERT")


def _credential(
    certificate: str | Path, key: str | Path | None, password_file: Path | None
) -> Credential:
    password = read_secret(password_file) if password_file else None
    try:
        return Credential.load(certificate, key, password=password)
    except (PasswordError, PinNeeded) as error:
        if password:
            raise
        if not sys.stdin.isatty():
            raise InputError(f"{error}; give --password-file") from None
        if isinstance(error, PinNeeded):
            return from_token(certificate, key, _ask_for_pin(isinstance(error, LastPinNeeded)))
    password = click.prompt("Password of the key", hide_input=True, err=True)
    return Credential.load(certificate, key, password=password)


def _ask_for_pin(last: bool) -> Pin:
    if last:
        click.echo("This is the last try: a wrong PIN locks the token.", err=True)
    return Pin(click.prompt("PIN", hide_input=True, err=True), typed=True, warned=last)


def _client(options: dict[str, Any], entity_id: str | None) -> Client:
    if options["as_json"] and options["xml"]:
        raise click.UsageError("Give --json or --xml, not both.")
    other, password_file = options["decrypt_with"], options["password_file"]
    if is_token_uri(other):
        raise click.UsageError("--decrypt-with takes a file; a key in a token only signs.")
    return Client(
        options["metadata"],
        _credential(options["cert"], options["key"], password_file),
        metadata_certificate=options["metadata_cert"],
        entity_id=entity_id,
        authority=options["authority"],
        by_subject=dict(options["by_subject"]),
        by_issuer=dict(options["by_issuer"]),
        sign=options["sign"],
        tls_authentication=not options["sign_only"],
        encrypt=options["encrypt"],
        shared_key=options["shared_key"] and read_shared_key(options["shared_key"]),
        decryption_credential=other and _credential(other, None, password_file),
        allow_sha1=options["allow_sha1"],
        tls_ca=options["tls_ca"],
        timeout=options["timeout"],
    )


def _deliver(assertion: Assertion, options: dict[str, Any]) -> None:
    if (options["output"] or options["xml"]) and not assertion.xml:
        raise VerificationError(
            "the answer verified, but it is not one assertion with its own signature, "
            "so -o and --xml have nothing to give; ask without them"
        )
    if output := options["output"]:
        with naming(output):
            write_private(output, assertion.xml + b"\n")
    if options["xml"]:
        click.echo(assertion.xml)
    else:
        print_assertion(assertion, options["as_json"])
