"""The throwaway site that `aa demo` serves."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, Encoding, pkcs12

from aa.authority.metadata import authority_metadata
from aa.base.files import write_private
from aa.base.times import system_clock
from aa.cli.init import create_site
from aa.client.requested_attributes import requester_metadata
from aa.pki import generate
from aa.pki.auth_context import AttributeMapping, AuthContext, auth_context_extension
from aa.pki.credentials import Credential, in_memory
from aa.pki.pem import pem_of
from aa.site.site import read_config, read_keys

AUTHORITY = "https://aa.example.org/saml"
REQUESTER = "https://sp.example.org/saml"
BRONZE, SILVER = "urn:example:assurance:bronze", "urn:example:assurance:silver"
BUNDLE, BUNDLE_PASSWORD = "user1.p12", "demo"
_SUFFIX = "O=Example Grid,C=US"

_PERSON = """
dn: uid=test{n},ou=people,dc=example,dc=org
objectClass: inetOrgPerson
objectClass: eduPerson
objectClass: voPerson
uid: test{n}
cn: Test User {n}
sn: User {n}
mail: test{n}@example.org
eduPersonPrincipalName: test{n}@example.org
eduPersonEntitlement: urn:example:grid:submit-jobs
isMemberOf: grid-users
isMemberOf: payroll
voPersonCertificateDN: CN=Test User {n},{suffix}
"""

_SETTINGS = f"""
[server]
principal_page = true

[requesters."{REQUESTER}"]
lookups = true

[metadata]
organization = {{ name = "Example Grid", url = "https://www.example.org/" }}
contacts = {{ type = "support", name = "Test help desk", email = "help@example.org" }}

[assurance]
orders = [["{BRONZE}", "{SILVER}"]]
certified = ["{BRONZE}", "{SILVER}"]

[[ca]]
subject = "CN=Test CA,{_SUFFIX}"
floor = "{BRONZE}"
ceiling = "{SILVER}"
"""

_POLICY = f"""
[[rule]]
id = "grid-portal"
requesters = ["{REQUESTER}"]
release = ["eduPersonPrincipalName", "mail", "isMemberOf"]
values = {{ isMemberOf = ["grid-*"] }}

[[rule]]
id = "self"
self = true
release = ["eduPersonPrincipalName", "eduPersonEntitlement"]
"""


@dataclass(frozen=True)
class Demo:
    folder: Path
    site: Path
    metadata: Path
    requester: Credential
    users: list[Credential]
    # The first user's other certificate, issued after a stronger login.
    stepped_up: Credential
    # A certificate of the first user that the CA has revoked.
    revoked: Credential


def build_demo(folder: Path, port: int) -> Demo:
    site, now = folder / "site", system_clock()
    create_site(site, AUTHORITY, f"https://127.0.0.1:{port}", ["example.org"], "rsa2048")

    ca = _certify("Test CA", None, [(x509.BasicConstraints(ca=True, path_length=0), True)])
    (site / "trust" / "test-ca.pem").write_bytes(pem_of(ca.certificate))
    users = [_certify(f"Test User {n}", ca, []) for n in (1, 2)]
    for n, user in enumerate(users, start=1):
        generate.save(user, folder / f"user{n}")
        _append(site / "people.ldif", _PERSON.format(n=n, suffix=_SUFFIX))
    write_private(folder / BUNDLE, _bundle(users[0]))

    login = AuthContext(
        identity_provider="https://idp.example.org/saml",
        instant=now,
        class_ref=SILVER,
        mappings=(AttributeMapping("rdn", "2.5.4.3", "urn:oid:2.5.4.3", ("Test User 1",)),),
    )
    stepped_up = _certify("Test User 1", ca, [(auth_context_extension([login]), False)])
    generate.save(stepped_up, folder / "user1-silver")
    _append(site / "aa.toml", _SETTINGS)

    revoked = _certify("Test User 1", ca, [])
    generate.save(revoked, folder / "user1-revoked")
    (site / "trust" / "test-ca.crl").write_bytes(_crl(ca, revoked.certificate))

    requester = generate.self_signed("rsa2048", "sp.example.org", now)
    generate.save(requester, folder / "sp")
    (site / "metadata" / "sp.xml").write_bytes(requester_metadata(REQUESTER, requester.certificate))
    _append(site / "policy.toml", _POLICY)

    config, metadata = read_config(site), folder / "authority.xml"
    metadata.write_bytes(authority_metadata(config, read_keys(config, site), now))
    return Demo(folder, site, metadata, requester, users, stepped_up, revoked)


def _certify(name: str, ca: Credential | None, extensions: list[generate.Extension]) -> Credential:
    now = system_clock()
    return generate.certify(
        generate.new_key("rsa2048"),
        x509.Name.from_rfc4514_string(f"CN={name},{_SUFFIX}"),
        (now - timedelta(hours=1), now + timedelta(days=90)),
        ca,
        extensions,
    )


def _crl(ca: Credential, revoked: x509.Certificate) -> bytes:
    issued = system_clock() - timedelta(hours=1)
    entry = x509.RevokedCertificateBuilder(revoked.serial_number, issued).build()
    builder = x509.CertificateRevocationListBuilder(
        ca.certificate.subject, issued, issued + timedelta(days=90)
    )
    crl = builder.add_revoked_certificate(entry).sign(in_memory(ca), hashes.SHA256())
    return crl.public_bytes(Encoding.PEM)


def _bundle(user: Credential) -> bytes:
    """With a password, because some browsers import none without."""
    encryption = BestAvailableEncryption(BUNDLE_PASSWORD.encode())
    return pkcs12.serialize_key_and_certificates(
        b"aa demo", in_memory(user), user.certificate, None, encryption
    )


def _append(path: Path, text: str) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(text)
