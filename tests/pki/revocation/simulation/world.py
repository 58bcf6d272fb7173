"""CAs, their mirrors and a shared responder, and the oracle. It imports nothing of the product."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509 import ocsp

MINUTE, HOUR, DAY = 60, 3600, 86400
START = datetime(2030, 1, 1, tzinfo=UTC).timestamp()
RESPONDER = "http://127.0.0.1/ocsp"
# It takes a CRL over 128 KiB, without the cost of thousands of entries.
BALLAST = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), bytes(132_000))
_serials = count(1)


def at(seconds):
    return datetime.fromtimestamp(int(seconds), UTC)


def points(kind, urls):
    uri = x509.UniformResourceIdentifier
    return kind([x509.DistributionPoint([uri(url) for url in urls], None, None, None)])


class Party:
    def __init__(self, name, issuer=None, extensions=()):
        self.key, self.serial = ec.generate_private_key(ec.SECP256R1()), next(_serials)
        self.name, self.issuer = x509.Name.from_rfc4514_string(f"CN={name}"), issuer or self
        times = at(START - DAY), at(START + 3000 * DAY)
        builder = x509.CertificateBuilder(
            self.issuer.name, self.name, self.key.public_key(), self.serial, *times
        )
        for extension in extensions:
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        self.certificate = builder.sign(self.issuer.key, hashes.SHA256())
        self.der = self.certificate.public_bytes(Encoding.DER)


@dataclass
class Edition:
    der: bytes
    number: int
    base: int | None
    expires: float
    listed: frozenset


@dataclass
class Place:
    """A mirror, or the responder as one CA's cards see it."""

    refresh_interval: float
    state: str = "up"
    edition: Edition | None = None
    up_since: float = START
    # Since when it has had each revocation.
    lists: dict = field(default_factory=dict)

    def become(self, state, now):
        if self.state != "up":
            self.up_since = now
        self.state = state

    def show(self, edition, now):
        self.edition = edition
        self.lists = {serial: self.lists.get(serial, now) for serial in edition.listed}

    def offers(self, now):
        return self.state == "up" and self.edition.expires > now


@dataclass(eq=False)
class Card:
    party: Party
    ca: "Ca"
    complete_urls: list
    names_responder: bool


class Ca:
    def __init__(self, name, root, chance):
        self.name, self.root, self.chance = name, root, chance
        url = f"http://127.0.0.1/{name}/{{}}".format
        self.complete = {url(each): Place(HOUR) for each in ("configured", "a", "b")}
        self.crl_url = [url("configured")] * (chance.random() < 0.6)
        self.deltas = {url(each): Place(HOUR) for each in ("a+", "b+")[: chance.choice([0, 1, 2])]}
        self.cards_name_deltas = chance.random() < 0.5
        self.responder = Place(10 * MINUTE)
        self.large, self.life = chance.random() < 0.5, chance.choice([6 * HOUR, 2 * DAY, 30 * DAY])
        self.keys, self.cards, self.revoked, self.number = [], [], set(), 1000
        self.change_key(START - MINUTE)
        self.cards = [self.issue() for _ in range(4)]

    def issue(self):
        chance = self.chance
        mirrors = chance.choice([[], *[list(self.complete)[1:]] * 3, list(self.complete)[1:2]])
        names_responder = not mirrors or chance.random() < 0.3
        extensions = [points(x509.CRLDistributionPoints, mirrors)] if mirrors else []
        if self.deltas and self.cards_name_deltas:
            extensions.append(points(x509.FreshestCRL, self.deltas))
        if names_responder:
            method = x509.AuthorityInformationAccessOID.OCSP
            access = x509.AccessDescription(method, x509.UniformResourceIdentifier(RESPONDER))
            extensions.append(x509.AuthorityInformationAccess([access]))
        party = Party("Card", self.keys[-1], extensions)
        return Card(party, self, self.crl_url + mirrors, names_responder)

    def revoke(self, card, now):
        self.revoked.add(card.party.serial)
        self.responder.lists.setdefault(card.party.serial, now)

    def change_key(self, now):
        self.keys.append(Party(self.name, self.root, [x509.BasicConstraints(True, None)]))
        self.publish(now)

    def drop_old_keys(self):
        self.keys = self.keys[-1:]
        self.cards = [c if c.party.issuer in self.keys else self.issue() for c in self.cards]

    def publish(self, now, *, held_back=None):
        """A complete CRL and its first delta. One of the two kinds may reach the mirrors later."""
        self.base = self.sign(now, self.life, self.revoked)
        self.delta = self.sign(now, self.life / 2, (), self.base.number)
        self.upload(now, held_back)

    def publish_delta(self, now):
        self.delta = self.sign(
            now, self.life / 2, self.revoked - self.base.listed, self.base.number
        )
        self.upload(now, "complete")

    def upload(self, now, held_back=None):
        for place in self.complete.values() if held_back != "complete" else ():
            place.show(self.base, now)
        for place in self.deltas.values() if held_back != "delta" else ():
            place.show(self.delta, now)

    def sign(self, now, life, listed, base=None):
        self.number += 1
        key = self.keys[-1]
        builder = x509.CertificateRevocationListBuilder(key.name, at(now), at(now + life))
        for serial in listed:
            entry = x509.RevokedCertificateBuilder(serial, at(now))
            builder = builder.add_revoked_certificate(entry.build())
        builder = builder.add_extension(x509.CRLNumber(self.number), False)
        if base:
            builder = builder.add_extension(x509.DeltaCRLIndicator(base), True)
        elif self.deltas and not self.cards_name_deltas:
            builder = builder.add_extension(points(x509.FreshestCRL, self.deltas), False)
        if self.large and (not base or self.chance.random() < 0.2):
            builder = builder.add_extension(BALLAST, False)
        der = builder.sign(key.key, hashes.SHA256()).public_bytes(Encoding.DER)
        return Edition(der, self.number, base, int(now + life), frozenset(listed))

    def answer(self, card, now):
        is_revoked, signer = card.party.serial in self.revoked, card.party.issuer
        status = ocsp.OCSPCertStatus["REVOKED" if is_revoked else "GOOD"]
        times = at(now), at(now + HOUR), at(now) if is_revoked else None
        builder = ocsp.OCSPResponseBuilder().add_response(
            card.party.certificate, signer.certificate, hashes.SHA1(), status, *times, None
        )
        builder = builder.responder_id(ocsp.OCSPResponderEncoding.HASH, signer.certificate)
        return builder.sign(signer.key, hashes.SHA256()).public_bytes(Encoding.DER)


def must_be_refused(card, now, slack):
    """Whether a source has been reachable, and had the revocation, for its refresh interval."""
    ca = card.ca
    places = [ca.complete[url] for url in card.complete_urls]

    def for_long(place, since=START):
        waited = now - max(since, place.up_since)
        return place.state == "up" and waited > place.refresh_interval + slack

    # Where only the complete CRL names the deltas, one must have been within reach.
    if places and (ca.cards_name_deltas or any(map(for_long, places))):
        places += ca.deltas.values()
    places += [ca.responder] * card.names_responder
    return any(for_long(place, place.lists.get(card.party.serial, now)) for place in places)


def responder_vouches(card, now, *, for_seconds=0):
    place = card.ca.responder
    is_up = place.state == "up" and now - place.up_since >= for_seconds
    return card.names_responder and is_up and card.party.serial not in card.ca.revoked


def can_be_answered(card, now):
    """Whether reachable sources have a current "good" that the rules let count."""
    ca = card.ca
    if card.party.serial in ca.revoked:
        return False
    complete = [
        ca.complete[url].edition for url in card.complete_urls if ca.complete[url].offers(now)
    ]
    deltas = [place.edition for place in ca.deltas.values() if place.offers(now)]
    fits = not ca.deltas or any(d.base == c.number for d in deltas for c in complete)
    return responder_vouches(card, now) or (bool(complete) and fits)
