"""A subject, and an entry's claim to be it."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from aa.base.errors import InputError, LimitError
from aa.directory.entries import Entry
from aa.directory.stored_names import read_stored
from aa.pki.names.dn import DistinguishedName
from aa.pki.paths.verdict import Identity
from aa.saml.elements import WHITE_SPACE

ISSUER_ATTRIBUTE = "voPersonCertificateIssuerDN"


class Identifier(NamedTuple):
    """A NameID that is no DN, and the third party who asks by it."""

    format: str
    value: str
    requester: str = ""

    @property
    def name(self) -> "Identifier":
        return self

    @property
    def identity(self) -> None:
        return None

    def __str__(self) -> str:
        return self.value


def identifier_value(text: str, max_bytes: int) -> str:
    text = text.strip(WHITE_SPACE)
    if len(text.encode(errors="replace")) > max_bytes:
        raise LimitError(f"the NameID is longer than the limit of {max_bytes} bytes")
    if not text or not text.isprintable():
        raise InputError("the NameID is empty, or has a character that cannot be printed")
    return text


class Subject(NamedTuple):
    name: DistinguishedName
    # The validated chain, if the subject itself is asking.
    identity: Identity | None = None
    # For `aa diff`: the name is an entry's own, whatever the mappings are.
    by_entry: bool = False

    def certified_by(self, issuers: Collection[DistinguishedName]) -> Identity | None:
        """The subject's validated chain, if one of `issuers` issued its certificate.

        Any CA could give a sub-CA one of these names, so the issuer must be installed.
        """
        identity = self.identity
        if identity and identity.issuer_installed and identity.issuer in issuers:
            return identity
        return None


Asked = Subject | Identifier


class Registration(NamedTuple):
    """A stored subject DN's attribute options, and the issuer that is written into it."""

    options: frozenset[str] = frozenset()
    issuer: DistinguishedName | None = None


class Claim(NamedTuple):
    """An entry that says it is the subject."""

    entry: Entry
    registrations: Sequence[Registration] = (Registration(),)
    # Why the entry cannot be answered for, such as that its account is disabled.
    unusable: str | None = None
    # Its `Evidence`, if the mapping can have namesakes.
    evidence: int = 0

    def allows(self, identity: Identity) -> bool:
        """Whether the entry accepts a certificate from this issuer.

        An issuer that is not installed matches no name, since any CA can give a sub-CA any name.
        """
        issuer = identity.issuer if identity.issuer_installed else None
        return any(self._allows(registration, issuer) for registration in self.registrations)

    def _allows(self, registration: Registration, issuer: DistinguishedName | None) -> bool:
        if registration.issuer is not None:
            return registration.issuer == issuer
        # voPerson pairs a subject with its issuer by giving both the same scope- option.
        named = self.entry.variants(ISSUER_ATTRIBUTE)
        if not named:
            return True
        paired = [pair for pair in named if pair[0] == registration.options] or named
        stored = (read_stored(value, "dn") for options, value in paired if "prior" not in options)
        return any(name and name.subject == issuer for name in stored)
