"""Keys and certificates, made when the tests run."""

import ipaddress
import tempfile
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

from cryptography import x509

from aa.pki import generate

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


@cache
def files(credential):
    """The paths of the credential's certificate and key."""
    stem = Path(tempfile.mkdtemp(dir=_folder.name), "credential")
    generate.save(credential, stem)
    return stem.with_suffix(".crt"), stem.with_suffix(".key")
