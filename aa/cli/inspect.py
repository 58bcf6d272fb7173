"""aa inspect"""

import click
from cryptography import x509

from aa.cli.common import json_option, name_or_certificates, print_report
from aa.pki.names import DistinguishedName, canonical, issuer_of, readings
from aa.pki.proxies import inherits_identity, is_proxy
from aa.times import format_time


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
    certificate = chain[0]
    return _name(DistinguishedName.from_certificate(certificate)) | {
        "issuer": str(issuer_of(certificate)),
        "serial": f"{certificate.serial_number:x}",
        "not_before": format_time(certificate.not_valid_before_utc),
        "not_after": format_time(certificate.not_valid_after_utc),
        "proxy": _proxy(certificate),
    }


def _proxy(certificate: x509.Certificate) -> str | None:
    if not is_proxy(certificate):
        return None
    return (
        "stands for its issuer" if inherits_identity(certificate) else "independent or restricted"
    )
