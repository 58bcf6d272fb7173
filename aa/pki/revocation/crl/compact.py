"""Reading a CRL into a compact form, in which a million entries cost a look-up nothing."""

import hashlib
from bisect import bisect_left
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from mmap import ACCESS_READ, mmap
from pathlib import Path

from asn1crypto import crl as lenient_crl
from cryptography import x509

from aa.base.errors import InputError
from aa.pki import der
from aa.pki.certificate import Certificate
from aa.pki.der import ASN1_ERRORS
from aa.pki.extensions import raw_extensions, read_extensions
from aa.pki.mending import mended
from aa.pki.names.dn import DistinguishedName, canonical
from aa.pki.signatures import Signature, digest_of

# A larger CRL takes too long to read in a process that answers queries.
QUICK_BYTES = 128 * 1024

# An entry is a hash of its issuer and serial number, then its Listing.
_KEY_BYTES = 11
_ENTRY_BYTES = _KEY_BYTES + 1
_REASON, _CERTIFICATE_ISSUER = b"\x55\x1d\x15", b"\x55\x1d\x1d"
# These say what a CRL covers, so it vouches for nobody if one of them cannot be read.
_NEEDED = {x509.IssuingDistributionPoint.oid, x509.DeltaCRLIndicator.oid, x509.FreshestCRL.oid}
_MAY_BE_CRITICAL = {
    x509.IssuingDistributionPoint.oid,
    x509.DeltaCRLIndicator.oid,
    x509.CRLNumber.oid,
    x509.AuthorityKeyIdentifier.oid,
}


class Listing(IntEnum):
    """The gravest first."""

    REVOKED = 0
    ON_HOLD = 1
    REMOVED = 2


class Crl:
    def __init__(self, compact: bytes | mmap) -> None:
        """From what `compact_crl` made."""
        self._compact = compact
        self._start = 4 + int.from_bytes(compact[:4])
        try:
            head, issuer, algorithm, signature, digest, odd, size = der.items(
                compact[4 : self._start]
            )
            if int.from_bytes(size.content) != len(compact) - self._start:
                raise ValueError("entries are missing")
            _version, _algorithm, _name, *fields = der.members(der.members(head.whole)[0].whole)
            found, faulty = read_extensions(fields.pop().content if fields[-1].tag == 0xA0 else b"")
            if len(fields) > 2:
                raise ValueError("an unexpected field")
            self.this_update = der.time(fields[0])
            self.next_update = der.time(fields[1]) if len(fields) == 2 else None
            self.issuer = DistinguishedName.from_der(issuer.whole)
        except ASN1_ERRORS:
            raise InputError("not a readable certificate or CRL") from None
        self.signature = Signature(algorithm.whole, signature.content, digest.content)
        faulty |= {extension.oid for extension in found if not _has_usable_names(extension.value)}
        extensions = {type(e.value): e.value for e in found if e.oid not in faulty}
        scope = extensions.get(x509.IssuingDistributionPoint)
        self.scope = scope if isinstance(scope, x509.IssuingDistributionPoint) else None
        allowed = (b"", _CERTIFICATE_ISSUER) if self.scope and self.scope.indirect_crl else (b"",)
        # RFC 5280 5.2 and 5.3: such a CRL shows of no certificate that it is not revoked.
        critical = {extension.oid for extension in found if extension.critical}
        self.is_understood = (
            odd.content in allowed
            and critical <= _MAY_BE_CRITICAL
            and faulty.isdisjoint(_NEEDED | critical)
            # A CRL for no reason at all must not pass for one that covers every reason.
            and not (self.scope and self.scope.only_some_reasons == frozenset())
        )
        self.number: int | None = getattr(extensions.get(x509.CRLNumber), "crl_number", None)
        # Time comes first, since a CA that is restored from a backup goes back in its numbers.
        self.edition = (int(self.this_update.timestamp()), self.number or 0)
        # For a delta CRL, the least number of a complete CRL that it can update.
        self.base: int | None = getattr(extensions.get(x509.DeltaCRLIndicator), "crl_number", None)
        freshest = extensions.get(x509.FreshestCRL)
        self.delta_points = list(freshest) if isinstance(freshest, x509.FreshestCRL) else []

    def __len__(self) -> int:
        return (len(self._compact) - self._start) // _ENTRY_BYTES

    def __bool__(self) -> bool:
        return True

    def listing(self, certificate: Certificate) -> Listing | None:
        key = _key(canonical(certificate.issuer).encode(), certificate.serial)
        entry = self._entry(bisect_left(range(len(self)), key, key=self._entry))
        return Listing(entry[-1]) if entry[:-1] == key else None

    def _entry(self, number: int) -> bytes:
        start = self._start + number * _ENTRY_BYTES
        return self._compact[start : start + _ENTRY_BYTES]


def _has_usable_names(value: x509.ExtensionType) -> bool:
    """Whether we can read the DNs that say what a CRL covers, and who signs its deltas.

    If one failed only when a certificate is judged, the error would hide the CRL's revocations.
    """
    names = []
    if isinstance(value, x509.IssuingDistributionPoint):
        full = value.full_name or ()
        names = [name.value for name in full if isinstance(name, x509.DirectoryName) and name.value]
        if value.relative_name:
            names.append(x509.Name([value.relative_name]))
    elif isinstance(value, x509.FreshestCRL):
        issuers = (name for point in value for name in point.crl_issuer or ())
        names = [name.value for name in issuers if isinstance(name, x509.DirectoryName)]
    try:
        for name in names:
            DistinguishedName.from_der(name.public_bytes())
    except ASN1_ERRORS:
        return False
    return True


def compact_crl(encoded: bytes) -> bytes:
    """The length of a header; the header, with the CRL less its entries; the sorted entries."""
    try:
        signed, algorithm, signature = der.members(encoded)
        fields = der.members(signed.whole)
        _, issuer, *listed = (field for field in fields if field.tag == der.SEQUENCE)
        [entries] = [field.content for field in listed] or [b""]
        odd: set[bytes] = set()
        keys = sorted(_entries(entries, DistinguishedName.from_der(issuer.whole), odd))
    except ASN1_ERRORS:
        raise InputError("not a readable certificate or CRL") from None
    # The head has the shape of a CRL, but only its times and extensions are read.
    plain = bytes.fromhex("300506032b6570")
    rest = (field.whole for field in fields if field.tag not in (0x02, der.SEQUENCE))
    head = der.encode(der.SEQUENCE, b"\x02\x01\x01", plain, b"\x30\x00", *rest)
    header = (
        der.encode(der.SEQUENCE, head, plain, b"\x03\x01\x00")
        + issuer.whole
        + algorithm.whole
        + signature.whole
        + der.encode(0x04, digest_of(algorithm.whole, signed.whole))
        + der.encode(0x04, *sorted(odd)[:2])
        + der.encode(0x04, (len(keys) * _ENTRY_BYTES).to_bytes(8))
    )
    return len(header).to_bytes(4) + header + b"".join(keys)


def load_crl(encoded: bytes) -> Crl:
    return Crl(compact_crl(encoded))


def map_crl(path: Path) -> Crl:
    """From a file of what `compact_crl` made. All processes share its pages."""
    with path.open("rb") as file:
        return Crl(mmap(file.fileno(), 0, access=ACCESS_READ))


def _key(issuer: bytes, serial: int) -> bytes:
    return hashlib.blake2s(b"%x %b" % (serial, issuer), digest_size=_KEY_BYTES).digest()


def _entries(data: bytes, own: DistinguishedName, odd: set[bytes]) -> Iterator[bytes]:
    """Critical extensions that are not understood are noted in `odd`, as is certificateIssuer."""
    issuers: tuple[bytes, ...] = (canonical(own).encode(),)
    end = 0
    while end < len(data):
        start, end = der.extent(data, end)
        serial_start, serial_end = der.extent(data, start)
        date_end = der.extent(data, serial_end)[1]
        if data[start] != 0x02 or data[serial_end] not in der.TIMES or date_end > end:
            raise ValueError("not an entry")
        listing, named, unknown = _entry_extensions(data[date_end:end])
        # In an indirect CRL, an issuer holds for the entries that follow it too (5.3.3).
        issuers = named or issuers
        if named or unknown:
            odd.add(unknown or _CERTIFICATE_ISSUER)
        serial = int.from_bytes(data[serial_start:serial_end], signed=True)
        for issuer in issuers:
            yield _key(issuer, serial) + listing


@lru_cache(maxsize=64)
def _entry_extensions(encoded: bytes) -> tuple[bytes, tuple[bytes, ...], bytes | None]:
    listings, unknown = [], None
    issuers: tuple[bytes, ...] = ()
    for oid, critical, value in raw_extensions(encoded):
        if oid == _REASON:
            listings.append(_listing(value))
        elif oid == _CERTIFICATE_ISSUER:
            names = (
                n.chosen for n in lenient_crl.GeneralNames.load(value) if n.name == "directory_name"
            )
            issuers = tuple(
                canonical(DistinguishedName.from_der(n.chosen.dump())).encode() for n in names
            )
            unknown = unknown if issuers else der.encode(0x06, oid)
        elif critical:
            unknown = der.encode(0x06, oid)
    return bytes([min(listings) if listings else Listing.REVOKED]), issuers, unknown


@lru_cache(maxsize=64)
def _listing(reason: bytes) -> Listing:
    """A reason that cannot be read counts as the gravest."""
    milder = {b"\x0a\x01\x06": Listing.ON_HOLD, b"\x0a\x01\x08": Listing.REMOVED}
    try:
        return milder.get(mended(reason), Listing.REVOKED)
    except ASN1_ERRORS:
        return Listing.REVOKED
