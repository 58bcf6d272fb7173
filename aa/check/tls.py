"""What `aa check` finds in the TLS keys."""

from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urlsplit

from cryptography import x509
from urllib3.util.ssl_match_hostname import match_hostname

from aa.base.errors import InputError
from aa.check.findings import FAULT, WARNING, Finding
from aa.pki.certificate import Certificate
from aa.site.site import Site
from aa.site.tls_context import try_handshake


def check_tls(site: Site) -> Iterator[Finding]:
    for pair, credential in zip(site.config.keys.tls, site.keys.tls, strict=True):
        try:
            try_handshake(credential, site.config.server.max_tls_version)
        except InputError as error:
            served = credential is site.keys.tls[0]
            yield FAULT if served else WARNING, f"{pair.certificate}: {error}"
    if problem := host_mismatch(site):
        yield WARNING, problem


def host_mismatch(site: Site) -> str | None:
    # Behind a proxy, clients see the proxy's certificate.
    if site.config.server.proxies:
        return None
    host = urlsplit(site.config.url).hostname or ""
    names = _alternative_names(site.keys.tls[0].der_chain[0])
    with suppress(ValueError):
        match_hostname({"subjectAltName": tuple(names)}, host.rstrip(".").encode("idna").decode())
        return None
    listed = ", ".join(name for _, name in names) or "no host"
    return (
        f"{site.config.keys.tls[0].certificate}: its subjectAltName names {listed}, but url has "
        f"{host}; clients that check the host name will refuse to connect"
    )


def _alternative_names(der: bytes) -> list[tuple[str, str]]:
    """In the form of `ssl.getpeercert`."""
    with suppress(InputError):
        if names := Certificate(der).extension(x509.SubjectAlternativeName):
            hosts = [("DNS", name) for name in names.get_values_for_type(x509.DNSName)]
            addresses = names.get_values_for_type(x509.IPAddress)
            return hosts + [("IP Address", str(address)) for address in addresses]
    return []
