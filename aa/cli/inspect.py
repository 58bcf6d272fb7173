"""aa inspect"""

from pathlib import Path

import click
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.base.errors import InputError
from aa.base.times import format_time
from aa.cli.options import certificates_at, json_option, name_or_certificates, password_option
from aa.cli.output import print_report
from aa.pki.alternative_names import alternative_names, mailboxes, sids, upns
from aa.pki.auth_context import AuthContext, read_extension
from aa.pki.certificate import Certificate, parse_certificate
from aa.pki.mapped_attributes import mapped_values
from aa.pki.names.dn import DistinguishedName, canonical, readings
from aa.pki.paths.proxies import inherits_identity, is_proxy
from aa.pki.pem import ordered_chain
from aa.pki.revocation.sources import crl_urls, ocsp_urls

_USES = {
    "digital_signature": "digitalSignature",
    "content_commitment": "nonRepudiation",
    "key_encipherment": "keyEncipherment",
    "data_encipherment": "dataEncipherment",
    "key_agreement": "keyAgreement",
    "key_cert_sign": "keyCertSign",
    "crl_sign": "cRLSign",
}
_PURPOSES = {
    ExtendedKeyUsageOID.CLIENT_AUTH: "clientAuth",
    ExtendedKeyUsageOID.SERVER_AUTH: "serverAuth",
    ExtendedKeyUsageOID.EMAIL_PROTECTION: "emailProtection",
    ExtendedKeyUsageOID.OCSP_SIGNING: "OCSPSigning",
    ExtendedKeyUsageOID.SMARTCARD_LOGON: "smartcardLogon",
    ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE: "anyExtendedKeyUsage",
}


@click.command()
@click.argument("argument", metavar="CERT|DN")
@password_option()
@json_option
def inspect(argument: str, as_json: bool) -> None:
    """Show what the authority reads in a certificate or a name."""
    given = name_or_certificates(argument, _chain_or_bundle)
    print_report(_bundle(given) if isinstance(given, list) else _name(given), as_json)


def _chain_or_bundle(path: Path) -> list[bytes]:
    certificates = certificates_at(path)
    try:
        return ordered_chain(certificates)
    except InputError:
        return list(certificates)


def _name(name: DistinguishedName) -> dict[str, object]:
    return {
        "subject": str(name),
        "slash_form": name.slash_form(),
        "canonical": canonical(name),
        "also_tried_as": next(map(str, readings(name)[1:]), None),
    }


def _bundle(certificates: list[bytes]) -> dict[str, object]:
    if len(certificates) == 1:
        return _certificate(certificates[0])
    first, *others = map(_in_bundle, certificates)
    return first | {"others": others}


def _in_bundle(encoded: bytes) -> dict[str, object]:
    try:
        return _certificate(encoded)
    except InputError as error:
        return {"unreadable": str(error)}


def _certificate(encoded: bytes) -> dict[str, object]:
    certificate = parse_certificate(encoded)
    reading = read_extension(certificate)
    points = certificate.extension(x509.CRLDistributionPoints)
    purposes = certificate.extension(x509.ExtendedKeyUsage) or ()
    return _name(certificate.name) | {
        "issuer": str(certificate.issuer),
        "serial": f"{certificate.serial:x}",
        "not_before": format_time(certificate.not_before),
        "not_after": format_time(certificate.not_after),
        "ca": certificate.is_ca,
        "proxy": _proxy(certificate),
        **_other_names(certificate),
        "key_usage": _key_usage(certificate),
        "extended_key_usage": [_PURPOSES.get(oid, oid.dotted_string) for oid in purposes],
        "policies": list(certificate.policies),
        "crl_urls": [url for url, _ in crl_urls(points, certificate.issuer)],
        "ocsp_urls": ocsp_urls(certificate),
        "contexts": [_context(certificate, context) for context in reading.contexts],
        "contexts_critical": reading.critical or None,
        "rejected" if reading.critical else "ignored": list(reading.ignored),
    }


def _other_names(certificate: Certificate) -> dict[str, object]:
    report: dict[str, object] = {}
    for read in (alternative_names, upns, mailboxes, sids):
        try:
            report[read.__name__] = read(certificate)
        except InputError as error:
            report |= {read.__name__: None, f"{read.__name__}_problem": str(error)}
    return report


def _key_usage(certificate: Certificate) -> list[str]:
    usage = certificate.extension(x509.KeyUsage)
    return [name for use, name in _USES.items() if usage and getattr(usage, use)]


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
