"""Sites drawn at random, each of which combines several oddities."""

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.pki import generate
from aa.pki.pem import der_of, pem_of
from tests.support import pki
from tests.support.messages import USER
from tests.support.slapd import BASE, person

BRONZE, SILVER = "urn:bronze", "urn:silver"
ROOT, CA, OTHER = "CN=Root", "CN=Issuing CA", "CN=Other Root"
# More groups than the server returns for one search.
SIZE_LIMIT = 3

_RELEASE = f"""
[[rule]]
id = "all"
requesters = "*"
self = true
release = ["sn", "uid", "isMemberOf", "eduPersonAssurance"]

[[rule]]
id = "strong"
requesters = "*"
self = true
release = "mail"
minimum_assurance = "{SILVER}"
"""
# Each with something that it withholds.
DENIALS = {
    'deny = "mail"': ("mail", "test@example.org"),
    'deny_values = { isMemberOf = "GRID*" }': ("isMemberOf", "grid"),
    'principal = { isMemberOf = "watched" }\ndeny = "sn"': ("sn", "User"),
    f'principal = {{ sn = "user" }}\ndeny_values = {{ eduPersonAssurance = "{SILVER}" }}': (
        "eduPersonAssurance",
        SILVER,
    ),
}
_SIGNS = [
    pki.key_usage("digital_signature"),
    (x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), False),
]
_STRONG = (
    x509.CertificatePolicies([x509.PolicyInformation(x509.ObjectIdentifier("1.2.1"), None)]),
    False,
)


class GeneratedSite:
    """Certificates go by labels. `issuer` leads from each to a root."""

    def __init__(self, number, random):
        self.base = f"ou={number},{BASE}"
        self.credentials, self.issuer, self.crl_signer = {}, {}, {}
        self._key_ids = random.random() < 0.7
        self._draw_cas(random)
        self._draw_cards(random)
        self.require_crl = random.random() < 0.3
        self.crls = {
            name: "fresh" for name in self.crl_signer if self.require_crl or random.random() < 0.5
        }
        self.revoked, self.added_files = set(), {}
        self.denials = random.sample(list(DENIALS), random.randrange(3))
        self.on_server = random.random() < 0.3
        self.groups = "groups"

    def _issue(self, label, subject, issuer, extensions, **options):
        signer, key = self.credentials.get(issuer), generate.new_key("p256")
        if self._key_ids:
            own, above = key.public_key(), (signer.key if signer else key).public_key()
            extensions = [
                *extensions,
                (x509.SubjectKeyIdentifier.from_public_key(own), False),
                (x509.AuthorityKeyIdentifier.from_issuer_public_key(above), False),
            ]
        self.credentials[label] = pki.issue(
            subject, signer, extensions=extensions, private=key, **options
        )
        self.issuer[label] = issuer

    def _draw_cas(self, random):
        plain = [(x509.BasicConstraints(True, None), True)]
        constrained = [(x509.PolicyConstraints(None, 0), True)] * (random.random() < 0.3)
        self._issue("root", ROOT, None, plain)
        self._issue("other root", OTHER, None, plain)
        self.crl_signer = {ROOT: "root", OTHER: "other root", CA: "old key"}
        above = random.choice(["root", "policy CA"])
        if above != "root":
            self._issue(above, "CN=Policy CA", "root", plain + constrained)
            self.crl_signer["CN=Policy CA"] = above
        self._issue("old key", CA, above, plain + constrained)
        # The CA's second key is certified from above, or by its first in a link certificate.
        if certifier := random.choice([None, above, "old key"]):
            self._issue("new key", CA, certifier, plain)
            self.crl_signer[CA] = random.choice(["old key", "new key"])
        self.cas = list(self.credentials)

    def _draw_cards(self, random):
        issuers = [label for label in self.cas if label.endswith("key")] * 2 + ["other root"]
        for label, extensions, days in (
            ("strong", [*_SIGNS, _STRONG], (-1, 30)),
            ("weak", _SIGNS, (-1, 30)),
            ("expired", [*_SIGNS, _STRONG], (-1, -0.5)),
            ("encryption", [pki.key_usage("key_agreement"), _STRONG], (-1, 30)),
        ):
            self._issue(label, USER, random.choice(issuers), extensions, days=days)
        odds = {"strong": 0.7, "weak": 0.5, "expired": 0.3, "encryption": 0.5}
        self.registered = [label for label in odds if random.random() < odds[label]]

    def path(self, label):
        return [label, *self.path(self.issuer[label])] if label else []

    def ca_of(self, label):
        return self.credentials[label].certificate.issuer.rfc4514_string()

    def is_revoked(self, label):
        return not self.revoked.isdisjoint(self.path(label))

    def ldif(self):
        member = f"uid=test,{self.base}"
        records = [f"dn: {self.base}\nobjectClass: organizationalUnit\n\n"]
        certificates = [der_of(self.credentials[label].certificate) for label in self.registered]
        values = [("userCertificate;binary", certificate) for certificate in certificates]
        values += [("sn", "User"), ("voPersonCertificateDN", USER)]
        records.append(person("test", *values, parent=self.base))
        for unit, more in (("groups", 0), ("crowded", SIZE_LIMIT)):
            records.append(f"dn: ou={unit},{self.base}\nobjectClass: organizationalUnit\n\n")
            records += [
                f"dn: cn={name},ou={unit},{self.base}\nobjectClass: groupOfNames\ncn: {name}\n"
                f"member: {member}\n\n"
                for name in ("grid", *(f"grid-{n}" for n in range(more)), "watched")
            ]
        return "".join(records)

    def settings(self, url):
        bounds = f'floor = "{BRONZE}", ceiling = "{SILVER}"'
        groups = f'base = "ou={self.groups},{self.base}", filter = "(member={{dn}})"'
        return (
            f"""
            ca = [{{ subject = "{CA}", {bounds} }}, {{ subject = "{OTHER}", {bounds} }}]
            keys.encryption = []
            trust.require_crl = {str(self.require_crl).lower()}
            attributes.isMemberOf.groups = {{ {groups} }}
            assurance.orders = [{[BRONZE, SILVER]}]
            assurance.certified = {[BRONZE, SILVER]}
            assurance.policies = {{ "1.2.1" = "{SILVER}" }}
            directory.base = "{self.base}"
        """
            + self.on_server * f'directory.url = "{url}"\n'
        )

    def files(self):
        """The files that a running site follows."""
        return self.own_files() | self.added_files

    def own_files(self):
        files = {f"trust/{ca}.pem": pem_of(self.credentials[ca].certificate) for ca in self.cas}
        for name, state in self.crls.items():
            listed = [self.credentials[c] for c in sorted(self.revoked) if self.ca_of(c) == name]
            signer = self.credentials[self.crl_signer[name]]
            days = (-1, 7) if state == "fresh" else (-1, -0.5)
            files[f"trust/{name[3:]}.crl"] = pki.crl(signer, *listed, days=days)
        denials = "".join(
            f'[[rule]]\nid = "deny {n}"\nrequesters = "*"\nself = true\n{denial}\n'
            for n, denial in enumerate(self.denials)
        )
        files |= {"policy.toml": (_RELEASE + denials).encode(), "people.ldif": self.ldif().encode()}
        return files
