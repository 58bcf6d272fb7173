"""Keys and certificates, made when the tests run."""

import inspect
import ipaddress
import tempfile
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.serialization import Encoding

from aa import AuthContext, Credential, auth_context_extension
from aa.pki import der, generate

DAY = timedelta(days=1)
_folder = tempfile.TemporaryDirectory(prefix="aa-test-keys-")


def now():
    return datetime.now(UTC).replace(microsecond=0)


def key(label, kind="rsa2048"):
    return party(label, kind).key


def issue(subject, issuer=None, *, days=(-1, 30), extensions=(), private=None):
    name = x509.Name.from_rfc4514_string(subject) if isinstance(subject, str) else subject
    validity = (now() + days[0] * DAY, now() + days[1] * DAY)
    return generate.certify(private or generate.new_key("p256"), name, validity, issuer, extensions)


def party(label, kind="rsa2048"):
    """A self-signed credential, the same one for the same label."""
    return _party(label, kind)


@cache
def _party(label, kind):
    return issue(
        f"CN={label}.example.org",
        days=(-1, 3650),
        extensions=[address("127.0.0.1")],
        private=generate.new_key(kind),
    )


def address(ip):
    return x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(ip))]), False


def ca(subject="CN=Test CA,C=US", issuer=None, *, path_length=None, **options):
    constraints = (x509.BasicConstraints(True, path_length), True)
    return issue(subject, issuer, **({"extensions": [constraints], "days": (-9, 90)} | options))


def chained(credential, *issuers):
    return Credential(credential.key, [*credential.chain, *(c for i in issuers for c in i.chain)])


def proxy(owner, subject=None, *, language=1, days=(-0.01, 0.25), more=()):
    """An RFC 3820 proxy with its chain. Language 1 inherits all, and 2 is independent."""
    info = bytes.fromhex("300c300a06082b060105050715") + bytes([language])
    extension = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.3.6.1.5.5.7.1.14"), info)
    subject = subject or f"CN=4711,{owner.certificate.subject.rfc4514_string()}"
    return chained(issue(subject, owner, days=days, extensions=[(extension, True), *more]), owner)


def context(class_ref=None, *mappings, critical=False):
    """An RFC 7773 extension."""
    login = class_ref and {"identity_provider": "urn:idp", "instant": now(), "class_ref": class_ref}
    return auth_context_extension([AuthContext(**login or {}, mappings=mappings)]), critical


def key_usage(*uses):
    names = inspect.signature(x509.KeyUsage).parameters
    return x509.KeyUsage(**{name: name in uses for name in names}), True


# What Python 3.13's default TLS context demands of a CA, and of what it issues.
STRICT_CA = [
    (x509.BasicConstraints(True, None), True),
    key_usage("key_cert_sign", "crl_sign"),
    (x509.SubjectKeyIdentifier(b"test"), False),
]
STRICTLY_ISSUED = (x509.AuthorityKeyIdentifier(b"test", None, None), False)


def crl(
    issuer,
    *revoked,
    days=(-1, 7),
    extensions=(),
    encoding=Encoding.PEM,
    reason=None,
    number=None,
    base=None,
):
    """With a `base` it is a delta CRL."""
    start, end = (now() + n * DAY for n in days)
    builder = x509.CertificateRevocationListBuilder(issuer.certificate.subject, start, end)
    for credential in revoked:
        entry = x509.RevokedCertificateBuilder(credential.certificate.serial_number, start)
        entry = entry.add_extension(x509.CRLReason(reason), False) if reason else entry
        builder = builder.add_revoked_certificate(entry.build())
    for extension in (*extensions, *([x509.DeltaCRLIndicator(base)] if base else [])):
        builder = builder.add_extension(extension, True)
    builder = builder.add_extension(x509.CRLNumber(number), False) if number else builder
    return builder.sign(issuer.key, hashes.SHA256()).public_bytes(encoding)


def long_crl(issuer, count, *revoked, encoding=Encoding.DER):
    """With so many other serial numbers, each with a reason, written quickly. The key is RSA."""
    fields, algorithm, _ = der.members(crl(issuer, *revoked, encoding=Encoding.DER))
    fields = der.members(fields.whole)
    own = fields.pop().content if revoked else b""
    rest = der.encode(0x17, b"200101000000Z") + bytes.fromhex("300c300a0603551d1504030a0101")
    serials = (b"\x02\x09\x01" + (n * 0x9E3779B97F4A7C15 % 2**64).to_bytes(8) for n in range(count))
    entries = der.encode(0x30, *(der.encode(0x30, serial, rest) for serial in serials), own)
    signed = der.encode(0x30, *(field.whole for field in fields), entries)
    bits = der.encode(0x03, b"\0", issuer.key.sign(signed, padding.PKCS1v15(), hashes.SHA256()))
    whole = der.encode(0x30, signed, algorithm.whole, bits)
    return x509.load_der_x509_crl(whole).public_bytes(encoding)


@cache
def files(credential):
    """The paths of the credential's certificate and key."""
    stem = Path(tempfile.mkdtemp(dir=_folder.name), "credential")
    generate.save(credential, stem)
    return stem.with_suffix(".crt"), stem.with_suffix(".key")
