"""Seeded random hierarchies of CAs, with one certificate to judge in each.

They have no SHA-1, DSA, short or Ed25519 keys, no policy constraints on a root and no CA as the
subject: the manual states our rules for those, and other tests cover them.
"""

import ipaddress
import random
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from asn1crypto import x509 as lenient_x509
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509 import ReasonFlags as Reason
from cryptography.x509.oid import ExtendedKeyUsageOID as Use
from cryptography.x509.oid import ExtensionOID

from tests.support import cards, pki
from tests.support.trust import ODD

NOW = datetime(2030, 6, 1, tzinfo=UTC)
ANY, POLICIES = "2.5.29.32.0", ["1.2.3.1", "1.2.3.2", "1.2.3.3"]
EC_KEYS = [ec.derive_private_key(1000 + number, ec.SECP256R1()) for number in range(8)]
SOME_REASONS = frozenset([Reason.key_compromise, Reason.ca_compromise])
OTHER_REASONS = frozenset(Reason) - SOME_REASONS - {Reason.unspecified, Reason.remove_from_crl}
dn, uri = x509.Name.from_rfc4514_string, x509.UniformResourceIdentifier


def at(seconds):
    return NOW + timedelta(seconds=seconds)


def address(text):
    return x509.IPAddress((ipaddress.ip_network if "/" in text else ipaddress.ip_address)(text))


class Form(NamedTuple):
    """A kind of name. The first of each list is the likeliest."""

    make: object
    names: list
    constraints: list


FORMS = {
    "dn": Form(
        lambda text: x509.DirectoryName(dn(text)),
        ["CN=x,O=A,C=US", "CN=x,O=B,C=US"],
        ["O=A,C=US", "C=US", "O=a,C=US", "OU=U,O=A,C=US", "O=B,C=US", "C=DE"],
    ),
    "mail": Form(
        x509.RFC822Name,
        ["u@a.test", "u@A.TEST", "v@a.test", "u@s.a.test", "u@xa.test", "u@b.test"],
        ["a.test", ".a.test", "u@a.test", ".test", "b.test", "A.test"],
    ),
    "dns": Form(
        x509.DNSName,
        ["h.a.test", "a.test", "H.A.test", "xa.test", "h.s.a.test", "*.a.test", "b.test"],
        ["a.test", "test", ".a.test", "s.a.test", "b.test", "A.TEST", ""],
    ),
    "uri": Form(
        uri,
        [
            "https://a.test/p",
            "https://h.a.test/",
            "https://a.test:8443/p",
            "https://u@a.test/",
            "https://b.test/a.test",
            "https://xa.test",
            "urn:uuid:1",
            "https://10.1.2.3/",
        ],
        ["a.test", ".a.test", ".test", "b.test"],
    ),
    "ip": Form(
        address,
        ["10.1.2.3", "10.255.255.255", "11.0.0.0", "2001:db8::1"],
        ["10.0.0.0/8", "10.1.2.3/32", "0.0.0.0/0", "2001:db8::/32", "11.0.0.0/8"],
    ),
    "upn": Form(
        cards.upn,
        ["u@a.test", "u@s.a.test", "u@xa.test", "u@b.test"],
        ["a.test", "@a.test", ".a.test", "b.test"],
    ),
}


def scope(point=None, *, users=False, cas=False, reasons=None):
    return x509.IssuingDistributionPoint(
        point and [uri(point)], None, users, cas, reasons, False, False
    )


# The ways in which a CA divides its CRLs.
DIVISIONS = [
    *[[None]] * 12,
    [scope("urn:crl:1")],
    [scope("urn:crl:2")],
    [scope("urn:crl:1"), scope("urn:crl:2")],
    [scope(users=True)],
    [scope(cas=True)],
    [scope(users=True), scope(cas=True)],
    [scope(reasons=SOME_REASONS)],
    [scope(reasons=SOME_REASONS), scope(reasons=OTHER_REASONS)],
    [],
]


@dataclass(eq=False)
class Issued:
    name: str
    key: object
    der: bytes
    serial: int
    issuer: "Issued | None"
    # Its extensions, by their classes.
    has: dict


class Published(NamedTuple):
    der: bytes
    name: str
    key: object
    serials: set


class Hierarchy:
    def __init__(self, seed):
        self.seed, self.serial = seed, 0
        self.chance = chance = random.Random(seed)
        # Each leans on one or two topics, or nearly all would be invalid for several reasons.
        topics = ["names", "names", "policies", "shape", "crls"]
        self.topics = set(chance.sample(topics, chance.choice([1, 1, 2])))
        forms = chance.sample(list(FORMS)[:-1], chance.choice([1, 1, 2, 3]))
        self.forms = ["upn"] if chance.random() < 0.15 else forms
        self.with_crls = "crls" in self.topics
        self.required = chance.choice(POLICIES[:2]) if self.odds("policies", 0.5, 0) else None
        keys = chance.sample(EC_KEYS, 8)
        for label in ("ca", "holder"):
            if chance.random() < 0.12:
                keys.insert(chance.randrange(3), pki.key(label))
        chain = [self.issue("CN=Root,O=A,C=US", keys.pop(0), None)]
        for number in range(chance.choice([0, 1, 1, 2, 2, 3, 4])):
            name = chain[-1].name if chance.random() < 0.2 else f"CN=CA{number},{self.base()}"
            chain.append(self.issue(name, keys.pop(0), chain[-1]))
        self.leaf = self.issue(self.holder(), keys.pop(), chain[-1], is_ca=False)
        self.paths, self.cas = [[self.leaf, *chain[::-1]]], list(chain)
        self.installed = chain[: chance.randint(1, len(chain))]
        renamed = [n for n in range(1, len(chain)) if chain[n].name != chain[n - 1].name]
        if renamed and chance.random() < 0.25:
            number, bridge = (
                chance.choice(renamed),
                self.issue("CN=Bridge,O=B,C=US", keys.pop(), None),
            )
            cross = self.issue(chain[number].name, chain[number].key, bridge)
            self.paths.append([self.leaf, *chain[:number:-1], cross, bridge])
            self.cas += [bridge, cross]
            self.installed += [bridge, cross][: chance.choice([1, 2])]
        names = dict.fromkeys(ca.name for ca in self.cas if self.with_crls)
        self.crls = [crl for name in names for crl in self.publish(name)]

    def odds(self, topic, if_leaning, otherwise=0.01):
        return self.chance.random() < (if_leaning if topic in self.topics else otherwise)

    def base(self):
        if "dn" in self.forms and self.odds("names", 0.3):
            return self.chance.choice(["O=B,C=US", "OU=U,O=A,C=US", "O=AB,C=US", "O=a,C=US"])
        return "O=A,C=US"

    def holder(self):
        chance, mail, common = self.chance, "", "Test One"
        if "mail" in self.forms and chance.random() < 0.3:
            mail = f"1.2.840.113549.1.9.1={chance.choice(FORMS['mail'].names)},"
        if "dns" in self.forms and chance.random() < 0.2:
            common = chance.choice(["h.a.test", "test.one"])
        return f"{mail}CN={common},{self.base()}"

    def some(self, which, counts):
        found = []
        for _ in range(self.chance.choice(counts)):
            form = FORMS[self.chance.choice(self.forms)]
            texts = getattr(form, which)
            found.append(
                form.make(texts[0] if self.chance.random() < 0.4 else self.chance.choice(texts))
            )
        return found

    def shape_extensions(self, is_ca):
        chance, odds = self.chance, self.odds
        if not odds("shape", 0.04, 0) and (is_ca or chance.random() < 0.5):
            says_ca = is_ca and not odds("shape", 0.04, 0)
            length = chance.choice([0, 1, 2]) if says_ca and odds("shape", 0.3) else None
            yield x509.BasicConstraints(says_ca, length), True
        if chance.random() < 0.85:
            usual, odd = ["digital_signature"], ["key_encipherment", "content_commitment"]
            if is_ca:
                usual, odd = (
                    ["key_cert_sign", "crl_sign"],
                    ["crl_sign", "key_cert_sign", "digital_signature"],
                )
            yield pki.key_usage(*([chance.choice(odd)] if odds("shape", 0.06) else usual))
        if odds("shape", 0.1 if is_ca else 0.5):
            uses = [
                [Use.CLIENT_AUTH],
                [Use.CLIENT_AUTH, Use.SERVER_AUTH],
                [Use.SERVER_AUTH],
                [Use.EMAIL_PROTECTION],
                [Use.ANY_EXTENDED_KEY_USAGE],
            ]
            yield x509.ExtendedKeyUsage(chance.choice(uses)), chance.random() < 0.3
        if odds("shape", 0.04):
            yield ODD[0], chance.random() < 0.5
        if self.with_crls and chance.random() < 0.6:
            point = x509.DistributionPoint([uri("urn:crl:1")], None, None, None)
            yield x509.CRLDistributionPoints([point]), False

    def name_extensions(self, is_ca):
        if self.odds("names", 0.1 if is_ca else 0.85):
            yield cards.names(*self.some("names", [1, 1, 2]))
        if is_ca and self.odds("names", 0.45):
            permitted, excluded = self.some("constraints", [1, 2, 3]), self.some("constraints", [1])
            choices = [*[(permitted, None)] * 3, (None, excluded), (permitted, excluded)]
            yield x509.NameConstraints(*self.chance.choice(choices)), self.chance.random() < 0.8

    def policy_extensions(self, is_ca):
        chance, odds = self.chance, self.odds
        choices = [
            [ANY],
            [ANY],
            POLICIES,
            POLICIES[:2],
            POLICIES[:1],
            POLICIES[1:2],
            [ANY, POLICIES[0]],
            [],
        ]
        if listed := chance.choice(choices):
            yield cards.policies(*listed)[0], chance.random() < 0.1
        if is_ca and odds("policies", 0.35):
            targets = [ANY] if chance.random() < 0.02 else POLICIES
            pairs = {
                (chance.choice(POLICIES), chance.choice(targets))
                for _ in range(chance.choice([1, 2]))
            }
            mappings = lenient_x509.PolicyMappings(
                [{"issuer_domain_policy": a, "subject_domain_policy": b} for a, b in sorted(pairs)]
            )
            yield (
                x509.UnrecognizedExtension(ExtensionOID.POLICY_MAPPINGS, mappings.dump()),
                chance.random() < 0.5,
            )
        if odds("policies", 0.35 if is_ca else 0.05):
            limits = [*((skip, None) for skip in (0, 0, 1, 2, 3)), (None, 0), (None, 1), (0, 0)]
            yield x509.PolicyConstraints(*chance.choice(limits)), True
        if is_ca and odds("policies", 0.2):
            yield x509.InhibitAnyPolicy(chance.choice([0, 1, 2])), True

    def issue(self, name, key, issuer, *, is_ca=True):
        self.serial += 1
        issuer_name, signer = (issuer.name, issuer.key) if issuer else (name, key)
        start, end = -900_000, 900_000
        if self.odds("shape", 0.08):
            start, end = self.chance.choice(
                [(0, 9), (1, 9), (-9, 1), (-9, 0), (-9, -1), (-9, 25 * 365 * 86400)]
            )
        builder = x509.CertificateBuilder(
            dn(issuer_name), dn(name), key.public_key(), self.serial, at(start), at(end)
        )
        is_link = issuer and issuer.name == name
        if signer in EC_KEYS and not is_link and self.odds("shape", 0.05, 0):
            extensions, der = [], as_version_1(self.signed(builder, signer), signer)
        else:
            extensions = [
                *self.shape_extensions(is_ca),
                *self.name_extensions(is_ca),
                *(self.policy_extensions(is_ca) if issuer else [cards.policies(ANY)]),
                (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
                authority_key(signer),
            ]
            der = self.signed(builder, signer, extensions)
        if issuer and self.odds("shape", 0.02, 0):
            der = der[:-1] + bytes([der[-1] ^ 1])
        return Issued(name, key, der, self.serial, issuer, {type(e): e for e, _ in extensions})

    def publish(self, name):
        """A CRL for each of the CA's keys, or for one of them."""
        chance = self.chance
        keys = list({id(ca.key): ca.key for ca in self.cas if ca.name == name}.values())
        division = chance.choice(DIVISIONS)
        for key in keys if chance.random() < 0.7 else [chance.choice(keys)]:
            for part in division:
                yield self.crl(name, key, part)

    def crl(self, name, key, part):
        chance = self.chance
        current = (-7200 + chance.randrange(9), 7200)
        start, end = chance.choice([*[current] * 25, (-7200, -1), (-7200, 1), (3600, 7200)])
        builder = x509.CertificateRevocationListBuilder(dn(name), at(start), at(end))
        own = [
            c
            for c in (*self.cas, self.leaf)
            if c.issuer and (c.issuer.name, c.issuer.key) == (name, key)
        ]
        serials = [c.serial for c in own if chance.random() < 0.1]
        for serial in serials:
            entry = x509.RevokedCertificateBuilder(serial, at(-9000))
            if reason := chance.choice([Reason.key_compromise, Reason.certificate_hold, None]):
                entry = entry.add_extension(x509.CRLReason(reason), False)
            builder = builder.add_revoked_certificate(entry.build())
        extensions = [(x509.CRLNumber(5), False), authority_key(key)]
        if part:
            extensions.append((part, True))
        if chance.random() < 0.02:
            extensions.append(ODD)
        signer = EC_KEYS[0] if chance.random() < 0.01 else key
        return Published(self.signed(builder, signer, extensions), name, key, set(serials))

    def signed(self, builder, key, extensions=()):
        for extension in extensions:
            builder = builder.add_extension(*extension)
        digest, pss = self.chance.choice([hashes.SHA256, hashes.SHA384, hashes.SHA512])(), None
        if isinstance(key, rsa.RSAPrivateKey) and self.chance.random() < 0.7:
            pss = padding.PSS(
                padding.MGF1(digest), self.chance.choice([20, 32, digest.digest_size])
            )
        return builder.sign(key, digest, rsa_padding=pss).public_bytes(Encoding.DER)


def authority_key(key):
    return x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False


def as_version_1(der, signer):
    fields, algorithm = (
        lenient_x509.Certificate.load(der)["tbs_certificate"],
        {"algorithm": "sha256_ecdsa"},
    )
    fields["version"], fields["signature"] = "v1", algorithm
    signature = signer.sign(fields.dump(force=True), ec.ECDSA(hashes.SHA256()))
    parts = {
        "tbs_certificate": fields,
        "signature_algorithm": algorithm,
        "signature_value": signature,
    }
    return lenient_x509.Certificate(parts).dump()
