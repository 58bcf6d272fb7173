"""A role's KeyDescriptors: its keys, and how it can be encrypted for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509 import ObjectIdentifier

from aa.base.errors import InputError
from aa.base.xmltree import Element, base64_of, one, text_of
from aa.pki.keys import KeyBytes, key_bytes, key_in, load_key
from aa.pki.pem import leaf_first
from aa.saml.elements import key_info_certificates
from aa.saml.security.key_transport import KEY_TRANSPORTS, Oaep
from aa.saml.uris import DS, DS11, MD, XENC


@dataclass(frozen=True, slots=True)
class EncryptionKey:
    key: KeyBytes
    algorithms: tuple[str, ...] = ()
    # The first key transport that it lists with parameters, all of which we know.
    transport: Oaep | None = None


class Keys(NamedTuple):
    signing: tuple[KeyBytes, ...]
    encryption: tuple[EncryptionKey, ...]
    # Why each of its other signing keys cannot be used.
    unusable: tuple[str, ...]


def read_keys(roles: Iterable[Element]) -> Keys:
    signing, encryption, unusable = [], [], []
    for descriptor in (d for role in roles for d in role.iterchildren(MD + "KeyDescriptor")):
        use = descriptor.get("use")
        try:
            key = _key(descriptor)
        except ValueError as error:
            # A weak key beside a good one is normal during a rollover.
            unusable += [str(error)] if use in (None, "signing") else []
            continue
        if use in (None, "signing"):
            signing.append(key)
        if use in (None, "encryption"):
            encryption.append(_encryption_key(key, descriptor))
    return Keys(tuple(dict.fromkeys(signing)), tuple(encryption), tuple(unusable))


def _encryption_key(key: KeyBytes, descriptor: Element) -> EncryptionKey:
    algorithms, transport = [], None
    for method in descriptor.iterchildren(MD + "EncryptionMethod"):
        algorithm = method.get("Algorithm", "").strip()
        if algorithm in KEY_TRANSPORTS:
            try:
                stated = Oaep.read(method)
            except InputError:
                continue
            if transport is None and stated != Oaep(algorithm):
                transport = stated
        elif not _size_agrees(algorithm, method):
            continue
        algorithms.append(algorithm)
    return EncryptionKey(key, tuple(algorithms), transport)


def _size_agrees(algorithm: str, method: Element) -> bool:
    """XML Encryption 3.2: a KeySize other than the algorithm's own is an error."""
    size, bits = method.find(XENC + "KeySize"), re.search(r"#aes(\d+)", algorithm)
    return size is None or bits is None or text_of(size).strip().lstrip("+0") == bits[1]


def _key(descriptor: Element) -> KeyBytes:
    # Any other certificates are its issuers, whose keys are not the entity's.
    if certificates := key_info_certificates(descriptor):
        return key_in(leaf_first(certificates)[0])
    info = one(descriptor, DS + "KeyInfo")
    if (encoded := info.find(DS11 + "DEREncodedKeyValue")) is not None:
        return key_bytes(load_key(base64_of(encoded)))
    if info.find(DS + "KeyValue") is None:
        raise InputError("the KeyInfo holds neither a certificate nor a key")
    value = one(info, DS + "KeyValue")
    if (point := value.find(DS11 + "ECKeyValue")) is not None:
        return key_bytes(_curve_key(point))
    numbers = one(value, DS + "RSAKeyValue")
    e, n = (int.from_bytes(base64_of(one(numbers, DS + part))) for part in ("Exponent", "Modulus"))
    return key_bytes(rsa.RSAPublicNumbers(e, n).public_key())


def _curve_key(value: Element) -> ec.EllipticCurvePublicKey:
    """XML Signature 1.1, 4.5.2.3."""
    oid = one(value, DS11 + "NamedCurve").get("URI", "").strip().lower().removeprefix("urn:oid:")
    point = base64_of(one(value, DS11 + "PublicKey"))
    try:
        curve = ec.get_curve_for_oid(ObjectIdentifier(oid))
        return ec.EllipticCurvePublicKey.from_encoded_point(curve(), point)
    except (LookupError, ValueError, UnsupportedAlgorithm):
        raise InputError("the ECKeyValue is not a point on a known curve") from None
