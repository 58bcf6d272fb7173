"""The people, requesters, rules and queries of the benchmark."""

import base64
import random
from dataclasses import dataclass

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from lxml import etree

from aa.pki.keys import key_in
from aa.pki.pem import der_of
from aa.saml.metadata.keys import EncryptionKey
from aa.saml.security import encryption, signing
from tests.support import pki
from tests.support.messages import (
    AUTHORITY,
    SP,
    aggregate,
    attribute,
    entity,
    query,
    self_query,
    soap,
    stamp,
)
from tests.support.slapd import BASE, GROUPS_TOP, group

SPELLINGS = (
    "CN=Test User {},OU=People,O=Example Grid,C=US",
    "CN=Test User {}, OU=People, O=Example Grid, C=US",
    "cn=test user {},ou=people,o=example grid,c=us",
    "/C=US/O=Example Grid/OU=People/CN=Test User {}",
    "C=US, O=Example Grid, OU=People, CN=Test User {}",
)
_GROUP_SIZE = 20
_random = random.Random(1)


def values(n):
    return {
        "eduPersonPrincipalName": [f"test{n}@example.org"],
        "mail": [f"test{n}@example.org"],
        "givenName": ["Test"],
        "sn": [f"User {n}"],
        "eduPersonAffiliation": ["member"],
        "eduPersonEntitlement": ["urn:example:grid:submit-jobs"],
        "isMemberOf": ["grid-users"],
    }


def people(count):
    return "".join(
        f"dn: uid=test{n},{BASE}\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\n"
        f"uid: test{n}\ncn: Test User {n}\nisMemberOf: payroll\n"
        + "".join(f"{name}: {value}\n" for name, [value] in values(n).items())
        + f"voPersonCertificateDN: {SPELLINGS[0].format(n)}\n\n"
        for n in range(count)
    )


def groups(count):
    """Each of so many people is in one."""
    members = [("member", f"uid=test{n},{BASE}") for n in range(count)]
    return GROUPS_TOP + "".join(
        group(f"grid-{n // _GROUP_SIZE}", *members[n : n + _GROUP_SIZE])
        for n in range(0, count, _GROUP_SIZE)
    )


def values_with_group(n):
    return values(n) | {"isMemberOf": [f"grid-{n // _GROUP_SIZE}"]}


SELF_RULE = (
    f"[[rule]]\nid = 'self'\nself = true\nrelease = {list(values(0))}\n"
    "values = { isMemberOf = 'grid-*' }\n"
)


def policy(rules):
    """The last rule is the benchmark's requester's. Others name a requester or a category."""
    body = f"release = {list(values(0))}\nvalues = {{ isMemberOf = 'grid-*' }}\n"
    selectors = [
        f"entity_categories = 'urn:category:{n}'" if n % 10 == 0 else f"requesters = 'urn:sp:{n}'"
        for n in range(1, rules)
    ]
    return "".join(
        f"[[rule]]\nid = 'r{n}'\n{selector}\n{body}"
        for n, selector in enumerate([*selectors, f"requesters = '{SP}'"])
    )


def _requester(n):
    """About 10 kB, as in a real federation, with a public key of its own."""
    key = rsa.RSAPublicNumbers(65537, _random.getrandbits(2048) | 1 << 2047 | 1).public_key()
    name = x509.Name.from_rfc4514_string(f"CN=sp{n}.example.org")
    builder = x509.CertificateBuilder(name, name, key, n + 1, pki.now(), pki.now())
    certificate = base64.b64encode(der_of(builder.sign(pki.key("any", "p256"), hashes.SHA256())))
    keys = "".join(
        f'<md:KeyDescriptor use="{use}"><ds:KeyInfo><ds:X509Data><ds:X509Certificate>'
        f"{certificate.decode()}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></md:KeyDescriptor>"
        for use in ("signing", "encryption")
    )
    texts = "".join(
        f'<Description xml:lang="l{k}">Test service {n}. {"Lorem ipsum. " * 11}</Description>\n'
        for k in range(32)
    )
    category = attribute("http://macedir.org/entity-category", f"urn:category:{n % 100}")
    return entity(
        f"urn:sp:{n}",
        keys,
        sso=True,
        extensions=f"<mdattr:EntityAttributes>{category}</mdattr:EntityAttributes>"
        f'<UIInfo xmlns="urn:oasis:names:tc:SAML:metadata:ui">{texts}</UIInfo>',
        requests="".join(
            f'<md:RequestedAttribute Name="urn:oid:2.5.4.{k}"/>' for k in range(3, 10)
        ),
    )


def feed(count):
    extra = f'ID="_feed" validUntil="{stamp(pki.now() + 7 * pki.DAY)}"'
    root = etree.fromstring(aggregate(*map(_requester, range(count)), extra=extra))
    signing.sign(root, pki.party("federation"))
    return etree.tostring(root)


@dataclass
class Question:
    person: int
    http: bytes
    context: object = None


def post(body):
    head = b"POST /aa HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: text/xml\r\n"
    return head + b"Content-Length: %d\r\n\r\n" % len(body) + body


def question(population, hidden=False):
    """With a fresh ID, about anyone, in any spelling; if `hidden`, encrypted and signed."""
    n = _random.randrange(population)
    xml = query(_random.choice(SPELLINGS).format(n))
    if hidden:
        root = etree.fromstring(xml)
        keys = [EncryptionKey(key_in(der_of(pki.party("encryption").certificate)), _CBC)]
        plain = etree.tostring(root[1][0])
        root[1][0] = etree.fromstring(
            encryption.encrypt_for(plain, "EncryptedID", keys, AUTHORITY)[0]
        )
        signing.sign(root, pki.party("sp"))
        xml = etree.tostring(root).decode()
    return Question(n, post(soap(xml).encode()))


def own_question(n, context=None):
    return Question(n, post(soap(self_query(SPELLINGS[0].format(n))).encode()), context)


# Lasso 2.8 reads no AES-GCM.
_CBC = ("http://www.w3.org/2001/04/xmlenc#aes128-cbc",)
