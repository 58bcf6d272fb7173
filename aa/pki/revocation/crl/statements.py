"""What each CRL says about one certificate."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from aa.base.times import format_time
from aa.pki.certificate import Certificate
from aa.pki.names.dn import canonical
from aa.pki.revocation.crl.compact import Crl, Listing
from aa.pki.revocation.crl.scope import reasons_covered
from aa.pki.revocation.decision import Origin, Statement, Word
from aa.pki.revocation.sources import EARLY


class Signer(NamedTuple):
    """The key that signed a CRL, which goes by the name of the CRL's issuer."""

    key: bytes
    # Whether it has a valid certificate for signing CRLs, under the same anchor as the
    # certificate that is being judged. Any other key is believed only when it revokes.
    may_vouch: bool


# It gives None for a CRL that no known key has signed.
FindSigner = Callable[[Crl], Signer | None]


def crl_statements(
    certificate: Certificate, signers: dict[Crl, Signer | None], now: datetime
) -> Iterator[tuple[Statement, Signer]]:
    by_series: dict[str, list[tuple[Crl, Signer]]] = {}
    for crl, signer in signers.items():
        if signer is not None:
            by_series.setdefault(_series(crl, signer), []).append((crl, signer))
    for series, signed in by_series.items():
        editions = [crl for crl, _ in signed]
        for crl, signer in signed:
            if word := _word(certificate, crl, editions, now):
                by_issuer = crl.issuer == certificate.issuer and certificate.signature.is_by(
                    signer.key
                )
                vouches = signer.may_vouch and not is_stale(crl, now)
                statement = Statement(
                    word,
                    Origin.CRL_BY_ISSUING_KEY if by_issuer else Origin.CRL_BY_OTHER_KEY,
                    series,
                    crl.edition,
                    _detail(word, crl),
                    reasons_covered(crl, certificate) if vouches else frozenset(),
                )
                yield statement, signer


def _series(crl: Crl, signer: Signer) -> str:
    scope = crl.scope.public_bytes() if crl.scope else b""
    return hashlib.sha256(signer.key + scope + canonical(crl.issuer).encode()).hexdigest()[:32]


def _word(certificate: Certificate, crl: Crl, series: Sequence[Crl], now: datetime) -> Word | None:
    """None if the CRL has no place in its series, and so neither vouches nor supersedes."""
    listing = crl.listing(certificate)
    if listing is Listing.REVOKED:
        return Word.REVOKED
    # RFC 5280 5.3.1 allows removeFromCRL only in a delta.
    if listing is Listing.ON_HOLD or (listing is Listing.REMOVED and crl.base is None):
        return Word.HOLD
    if crl.this_update > now + EARLY or _is_obsolete_delta(crl, series):
        return None
    if not crl.is_understood:
        return Word.UNCLEAR
    if crl.base is None:
        return Word.GOOD
    # A delta lists only what has changed, so it needs a complete CRL to add to (5.2.4).
    bases = [other for other in series if _is_base_of(crl, other)]
    if not bases:
        return Word.UNCLEAR
    if listing is Listing.REMOVED:
        return Word.GOOD
    return _word(certificate, max(bases, key=lambda base: base.edition), series, now)


def _is_obsolete_delta(crl: Crl, series: Sequence[Crl]) -> bool:
    """Whether its number shows that another edition has all that this delta has."""
    if crl.base is None:
        return False
    if crl.number is None:
        return True
    others = [o for o in series if o.base is None or o.this_update < crl.this_update]
    return any((other.number or 0) >= crl.number for other in others)


def _is_base_of(delta: Crl, crl: Crl) -> bool:
    if crl.base is not None or crl.number is None or delta.base is None:
        return False
    return delta.base <= crl.number


def _detail(word: Word, crl: Crl) -> str:
    if word is Word.REVOKED:
        return f"it was revoked by {crl.issuer}"
    if word is Word.HOLD:
        return f"it was revoked by {crl.issuer}, which has put it on hold"
    return f"by the CRL of {format_time(crl.this_update)}"


def why_no_crl_vouches(
    certificate: Certificate, signers: dict[Crl, Signer | None], now: datetime
) -> str:
    """The likeliest cause, for the operator. No decision depends on it."""
    # The issuer of a self-signed certificate is its subject, who is not to be named in the log.
    ca = "its issuer" if certificate.is_self_issued else certificate.issuer
    valid = [crl for crl, signer in signers.items() if signer and signer.may_vouch]
    covering = [crl for crl in valid if crl.is_understood and reasons_covered(crl, certificate)]
    for crl in sorted(covering, key=lambda crl: crl.edition, reverse=True):
        if crl.next_update is not None and is_stale(crl, now):
            kind = "CRL" if crl.base is None else "delta CRL"
            return f"the {kind} of {crl.issuer} is stale since {format_time(crl.next_update)}"
        if crl.this_update > now + EARLY:
            return f"the CRL of {crl.issuer} is not valid before {format_time(crl.this_update)}"
    if valid:
        return f"no CRL from {ca} is complete, understood and covers the certificate"
    if any(signers.values()):
        return f"the CRL of {ca} is signed by a key that is not valid, or not for signing CRLs"
    if not all(crl.signature.supported for crl in signers):
        return f"the CRL of {ca} is signed with an algorithm that is not supported"
    return f"there is no {'correctly signed ' if signers else ''}CRL from {ca}"


def is_stale(crl: Crl, now: datetime) -> bool:
    return crl.next_update is not None and crl.next_update <= now
