"""Distinguished names and what makes two of them the same."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from typing import final

from aa.base.errors import InputError, LimitError
from aa.pki.given import GivenCertificate, given_certificate
from aa.pki.names import syntax
from aa.pki.names.stringprep import fold, is_prohibited, tidy
from aa.pki.names.syntax import Rdn, Value
from aa.pki.names.types import is_known, is_oid, type_name
from aa.pki.pem import raw_name

MAX_BYTES = 4096
MAX_RDNS = 64

# A value that needs no preparation but lower case, and no escapes.
_ORDINARY = re.compile(r"[\w.@-]+(?: [\w.@-]+)*", re.ASCII)
_ORDINARY_RDN = re.compile(rf"([A-Za-z]+)=({_ORDINARY.pattern}), ?(?=\w)", re.ASCII)


@final
class DistinguishedName:
    """An X.500 name, read from comma form or slash form.

    Equality is RFC 4517 distinguishedNameMatch, and `str()` gives the RFC 4514 form.
    """

    __slots__ = ("_comma_form", "_key", "_rdns")

    def __init__(self, text: str, *, max_bytes: int = MAX_BYTES) -> None:
        if len(text.strip().encode(errors="replace")) > max_bytes:
            raise LimitError(f"the DN is longer than the limit of {max_bytes} bytes")
        text = text.lstrip(syntax.SPACE)
        self._comma_form = not text.startswith("/")
        try:
            if self._comma_form:
                self._fill(_limited(syntax.read_comma_form(text)))
            else:
                slashed = syntax.read_slash_form(text.rstrip(syntax.SPACE))
                self._fill(_limited(slashed)[::-1])
        except LimitError:
            raise
        except InputError as error:
            raise InputError(f"malformed DN: {error}") from None

    @classmethod
    def from_der(cls, der: bytes) -> "DistinguishedName":
        """The name in a DER-encoded X.501 Name."""
        return from_rdns(_limited(syntax.read_der(der))[::-1])

    @classmethod
    def from_certificate(cls, certificate: GivenCertificate) -> "DistinguishedName":
        """The certificate's subject."""
        return cls.from_der(raw_name(given_certificate(certificate), "subject"))

    def _fill(self, rdns: tuple[Rdn, ...]) -> None:
        if not rdns:
            raise InputError("the name is empty")
        self._rdns = rdns
        self._key = tuple(map(_rdn_key, rdns))

    def slash_form(self) -> str:
        """The name as grid software writes it, root first."""
        return "".join(
            "/" + "+".join(f"{name}={syntax.slash_value(value)}" for name, value in rdn)
            for rdn in reversed(self._rdns)
        )

    def ends_with(self, suffix: "DistinguishedName") -> bool:
        """Whether this name is `suffix` or lies below it."""
        return self._key[-len(suffix._key) :] == suffix._key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DistinguishedName) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        return ",".join(map(syntax.comma_rdn, self._rdns))

    def __repr__(self) -> str:
        return f"DistinguishedName({str(self)!r})"


# What follows is for the package alone; as methods they would join the public API.


def from_rdns(rdns: tuple[Rdn, ...]) -> DistinguishedName:
    name = object.__new__(DistinguishedName)
    name._comma_form = False
    name._fill(rdns)
    return name


def rdns_of(name: DistinguishedName) -> tuple[Rdn, ...]:
    """The RDNs, most specific first."""
    return name._rdns


def canonical(name: DistinguishedName) -> str:
    """A text that is equal for two names exactly when the names are."""
    return ",".join(name._key)


def canonical_of(text: str) -> str:
    """The canonical form of a written name, quickly for the many that share their parent."""
    if first := _ORDINARY_RDN.match(text):
        return f"{type_name(first[1])}={first[2].lower()},{_canonical_parent(text[first.end() :])}"
    return canonical(DistinguishedName(text, max_bytes=4 * len(text)))


@lru_cache(maxsize=512)
def _canonical_parent(text: str) -> str:
    return canonical(DistinguishedName(text, max_bytes=4 * len(text)))


def reverse(name: DistinguishedName) -> DistinguishedName:
    return from_rdns(name._rdns[::-1])


def tidied(name: DistinguishedName) -> DistinguishedName:
    """The same name with its values prepared, but in their own case."""
    rdns = tuple(map(_tidied_rdn, name._rdns))
    return name if rdns == name._rdns else from_rdns(rdns)


@lru_cache(maxsize=512)
def _tidied_rdn(rdn: Rdn) -> Rdn:
    return tuple((k, v if isinstance(v, bytes) or is_oid(k) else tidy(v)) for k, v in rdn)


def readings(name: DistinguishedName) -> tuple[DistinguishedName, ...]:
    """The name as written, then reversed if its writer may have put the root first."""
    return (name, reverse(name)) if name._comma_form and may_be_root_first(name) else (name,)


def has_known_part(name: DistinguishedName) -> bool:
    """Whether some part has a known type and a value. Padded base64 parses, but has none."""
    parts = (part for rdn in name._rdns for part in rdn)
    return any(is_known(k) and (isinstance(v, bytes) or v.strip("= ")) for k, v in parts)


def may_be_root_first(name: DistinguishedName) -> bool:
    return len(name._rdns) > 1 and not any(kind in ("C", "DC") for kind, _ in name._rdns[-1])


def values_below(name: DistinguishedName, suffix: DistinguishedName, kind: str) -> list[Value]:
    """The values of one attribute type in the part of `name` below `suffix`."""
    wanted = type_name(kind)
    below = name._rdns[: -len(suffix._rdns)] if name.ends_with(suffix) else ()
    return [value for rdn in below for found, value in rdn if found == wanted]


def _limited(rdns: Iterable[Rdn]) -> tuple[Rdn, ...]:
    taken = tuple(islice(rdns, MAX_RDNS + 1))
    if len(taken) > MAX_RDNS:
        raise LimitError(f"the DN has more than the limit of {MAX_RDNS} RDNs")
    return taken


@lru_cache(maxsize=512)
def _rdn_key(rdn: Rdn) -> str:
    if len(rdn) == 1:
        return _pair_key(*rdn[0])
    return "+".join(sorted(_pair_key(*pair) for pair in rdn))


def _pair_key(kind: str, value: Value) -> str:
    if isinstance(value, str):
        if _ORDINARY.fullmatch(value) and not is_oid(kind):
            return f"{kind}={value.lower()}"
        if is_prohibited(value):
            raise InputError("a value has a character that RFC 4518 prohibits")
        # The matching rule of a type that we know only by number is unknown, so it is exact.
        value = value if is_oid(kind) else fold(value)
    return f"{kind}={syntax.comma_value(value)}"
