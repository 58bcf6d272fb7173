"""A real OpenLDAP server on loopback."""

import base64

from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.tools import Daemon, free_port, run, tool

BASE = "ou=people,dc=example,dc=org"
ADMIN, PASSWORD = "cn=admin,dc=example,dc=org", "tést secret"
TOP = f"""\
dn: dc=example,dc=org
objectClass: domain
dc: example

dn: {BASE}
objectClass: organizationalUnit
ou: people

"""
GROUPS = "ou=groups,dc=example,dc=org"
GROUPS_TOP = f"dn: {GROUPS}\nobjectClass: organizationalUnit\nou: groups\n\n"
_TEXT = (
    "EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15"
)
_DN = "EQUALITY distinguishedNameMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.12"
_ATTRIBUTES = {
    "eduPersonPrincipalName": _TEXT,
    "eduPersonAffiliation": _TEXT,
    "eduPersonEntitlement": _TEXT,
    "isMemberOf": _TEXT,
    "voPersonStatus": _TEXT,
    "gridSubject": _TEXT,
    "altSecurityIdentities": _TEXT,
    "voPersonCertificateDN": _DN,
    "voPersonCertificateIssuerDN": _DN,
    "memberOf": _DN,
    "userAccountControl": "EQUALITY integerMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.27",
}
# The arc that RFC 5612 sets aside for examples.
SCHEMA = "attributeoptions lang- scope- prior internal\n" + "".join(
    f"attributetype ( 1.3.6.1.4.1.32473.1.{number} NAME '{name}' {rules} )\n"
    for number, (name, rules) in enumerate(_ATTRIBUTES.items())
)


def line(name, value):
    raw = value if isinstance(value, bytes) else value.encode()
    return f"{name}:: {base64.b64encode(raw).decode()}\n"


def person(uid, *pairs, parent=BASE):
    """An LDIF record whose mail tells who was found."""
    head = f"dn: uid={uid},{parent}\nobjectClass: account\nobjectClass: extensibleObject\n"
    values = "".join(line(name, value) for name, value in pairs)
    return f"{head}uid: {uid}\nmail: {uid}@example.org\n{values}\n"


def group(name, *pairs, parent=GROUPS):
    values = "".join(line(*pair) for pair in pairs)
    classes = "objectClass: device\nobjectClass: extensibleObject\n"
    return f"dn: cn={name},{parent}\n{classes}cn: {name}\n{values}\n"


class Slapd(Daemon):
    def __init__(self, folder, ldif, *, options="", address="127.0.0.1", indexes=()):
        (folder / "db").mkdir(parents=True)
        ca = pki.ca("CN=LDAP CA")
        certificate, key = pki.files(pki.issue("CN=ldap", ca, extensions=[pki.address(address)]))
        self.ca_file = folder / "ca.pem"
        self.ca_file.write_bytes(pem_of(ca.certificate))
        self.config = folder / "slapd.conf"
        self.config.write_text(
            "".join(
                f"include /etc/ldap/schema/{name}.schema\n"
                for name in ("core", "cosine", "inetorgperson", "nis")
            )
            + f"{SCHEMA}TLSCertificateFile {certificate}\nTLSCertificateKeyFile {key}\n"
            f"modulepath /usr/lib/ldap\nmoduleload back_mdb\n{options}\n"
            f'database mdb\nmaxsize 4000000000\nsuffix "dc=example,dc=org"\ndbnosync\n'
            f'directory {folder / "db"}\nrootdn "{ADMIN}"\nrootpw "{PASSWORD}"\n'
            f"index {','.join(['objectClass,uid,voPersonCertificateDN', *indexes])} eq\n",
            encoding="utf-8",
        )
        run(tool("slapadd"), "-q", "-f", self.config, input=TOP + ldif)
        port, tls_port = free_port(), free_port()
        self.url, self.ldaps_url = f"ldap://127.0.0.1:{port}", f"ldaps://127.0.0.1:{tls_port}"
        urls = f"{self.ldaps_url} {self.url}"
        command = [tool("slapd"), "-d", "0", "-f", self.config, "-h", urls]
        super().__init__(command, port, folder / "slapd.log")

    @property
    def settings(self):
        return f'[directory]\nurl = "{self.url}"\nbase = "{BASE}"\n'

    def modify(self, ldif):
        run(tool("ldapmodify"), "-x", "-H", self.url, "-D", ADMIN, "-w", PASSWORD, input=ldif)
