"""aa inspect"""

import click
from cryptography import x509

from aa.base.times import format_time
from aa.cli.options import json_option, name_or_certificates
from aa.cli.output import print_report
from aa.pki.auth_context import AuthContext, read_extension
from aa.pki.certificate import Certificate, certificate_of
from aa.pki.mapped_attributes import mapped_values
from aa.pki.names import DistinguishedName, canonical, readings
from aa.pki.proxies import inherits_identity, is_proxy


@click.command()
@click.argument("argument", metavar="CERT|DN")
@json_option
def inspect(argument: str, as_json: bool) -> None:
    """Show what the authority reads in a certificate or a name."""
    given = name_or_certificates(argument)
    print_report(_certificate(given) if isinstance(given, list) else _name(given), as_json)


def _name(name: DistinguishedName) -> dict[str, object]:
    return {
        "subject": str(name),
        "slash_form": name.slash_form(),
        "canonical": canonical(name),
        "also_tried_as": next(map(str, readings(name)[1:]), None),
    }


def _certificate(chain: list[x509.Certificate]) -> dict[str, object]:
    certificate = certificate_of(chain[0])
    reading = read_extension(certificate)
    return _name(DistinguishedName.from_certificate(chain[0])) | {
        "issuer": str(certificate.issuer),
        "serial": f"{certificate.serial:x}",
        "not_before": format_time(certificate.not_before),
        "not_after": format_time(certificate.not_after),
        "proxy": _proxy(certificate),
        "policies": list(certificate.policies),
        "contexts": [_context(certificate, context) for context in reading.contexts],
        "contexts_critical": reading.critical or None,
        "rejected" if reading.critical else "ignored": list(reading.ignored),
    }


def _context(certificate: Certificate, context: AuthContext) -> dict[str, object]:
    return {
        "identity_provider": context.identity_provider,
        "instant": format_time(context.instant) if context.instant else None,
        "class": context.class_ref,
        "assertion_ref": context.assertion_ref,
        "service_id": context.service_id,
        "mappings": [
            {
                "field": f"{mapping.type} {mapping.ref}",
                "attribute": mapping.name,
                "friendly_name": mapping.friendly_name,
                "values": list(mapped_values(certificate, context, mapping)),
            }
            for mapping in context.mappings
        ],
    }


def _proxy(certificate: Certificate) -> str | None:
    if not is_proxy(certificate):
        return None
    return (
        "stands for its issuer" if inherits_identity(certificate) else "independent or restricted"
    )
