"""One set of entries in each kind of directory. Tests write them as slapd takes them."""

import base64
import re
import struct
from contextlib import contextmanager

from tests.support.lab import Lab
from tests.support.messages import UNKNOWN, query, self_query
from tests.support.samba import DOMAIN
from tests.support.slapd import BASE, SCHEMA, TOP, Slapd, line

# Tests are grouped by position here, so the one that is most often left out comes last.
KINDS = ("ldif", "slapd", "389ds", "samba")
SUFFIX = "dc=example,dc=org"
POLICY = """
[[rule]]
id = "all"
requesters = "*"
self = true
release = ["mail", "jpegPhoto", "description", "isMemberOf"]
"""
# Active Directory's DN syntax takes only the names of its own entries, so these are all strings.
_SAMBA_ATTRIBUTES = {
    "voPersonCertificateDN": "url",
    "gridSubject": "wbemPath",
    "voPersonStatus": "employeeType",
    "eduPersonPrincipalName": "userPrincipalName",
    "employeeNumber": "employeeID",
    # A user's description takes one value.
    "description": "otherPager",
}
_SAMBA_CLASSES = {"account": "user", "device": "group"}


def without(*kinds):
    """Marks a test with the directories that cannot store what it needs."""

    def mark(test):
        test.left_out = kinds
        return test

    return mark


def on_each_directory(metafunc):
    """A module's `pytest_generate_tests`, for its `directory` fixture."""
    left_out = getattr(metafunc.function, "left_out", ())
    if "directory" in metafunc.fixturenames:
        kinds = [kind for kind in KINDS if kind not in left_out]
        metafunc.parametrize("directory", kinds, indirect=True, scope="module")


@contextmanager
def filled(request, tmp_path_factory, ldif):
    """The directory that `request.param` names. A shared server gives each module an OU."""
    kind, unit = request.param, tmp_path_factory.mktemp("contract")
    if kind == "ldif":
        yield Directory(kind, None, f'[directory]\nbase = "{BASE}"\n', SUFFIX, TOP + ldif)
    elif kind == "slapd":
        with Slapd(unit, ldif) as slapd:
            yield Directory(kind, slapd, slapd.settings, SUFFIX)
    else:
        server = request.getfixturevalue("samba" if kind == "samba" else "ds389")
        root = f"ou={unit.name},{DOMAIN if kind == 'samba' else SUFFIX}"
        directory = Directory(kind, server, server.settings(f"ou=people,{root}"), root)
        if kind == "389ds":
            extend_389_schema(server)
        units = (
            f"dn: {dn}\nobjectClass: organizationalUnit\n\n" for dn in (root, f"ou=people,{root}")
        )
        server.add("".join(units))
        directory.add(ldif)
        yield directory


def extend_389_schema(server):
    """With what slapd's test schema has and it lacks, and FreeIPA's attribute."""
    listed = ("-s", "base", "-b", "cn=schema", "-o", "ldif-wrap=no", "attributeTypes")
    known = server._ldap("ldapsearch", *listed).stdout.lower()
    types = re.findall(r"attributetype (.* NAME ('\w+').*)", SCHEMA)
    text = "EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15"
    types.append((f"( 1.3.6.1.4.1.32473.2.1 NAME 'ipaCertMapData' {text} )", "'ipaCertMapData'"))
    if added := [f"attributeTypes: {t}\n" for t, name in types if name.lower() not in known]:
        server.modify("dn: cn=schema\nchangetype: modify\nadd: attributeTypes\n" + "".join(added))


class Directory:
    def __init__(self, kind, server, settings, root, ldif=""):
        self.kind, self.server, self.settings = kind, server, settings
        self.root, self.ldif = root, ldif
        # Whether memberOf is the server's own work, and no client's.
        self.lists_groups = kind in ("samba", "389ds")

    def own(self, text):
        """Settings or a DN in this directory's own names."""
        if self.kind == "samba":
            text = re.sub(rf"(?i)\buid=(?=[^,()]+,[^()]*{SUFFIX})", "cn=", text)
            text = text.replace("(cn={", "(displayName={").replace("=account)", "=user)")
            for name, own in _SAMBA_ATTRIBUTES.items():
                text = re.sub(rf"\b({name}|{name.upper()})\b", own, text)
        return text.replace(SUFFIX, self.root)

    def add(self, ldif):
        records = "".join(map(self._record, filter(None, ldif.split("\n\n"))))
        self._change(re.sub(r"(?m)^(dn:.*\n)", r"\1changetype: add\n", records))

    def replace(self, dn, attribute, *values):
        attribute = self.own(attribute)
        lines = "".join(line(attribute, value) for value in values)
        self._change(f"dn: {self.own(dn)}\nchangetype: modify\nreplace: {attribute}\n{lines}")

    def rename(self, dn, rdn):
        self._change(f"dn: {self.own(dn)}\nchangetype: modrdn\nnewrdn: {rdn}\ndeleteoldrdn: 1\n")

    def sid(self, dn):
        shown = self.server._ldap("ldapsearch", "-LLL", "-b", self.own(dn), "objectSid").stdout
        raw = base64.b64decode(re.search(r"objectSid:: (.*)", shown)[1])
        return "S-1-5-" + "-".join(map(str, struct.unpack("<5I", raw[8:])))

    def _change(self, ldif):
        if self.kind == "samba":
            self.server._ldap("ldapmodify", input=ldif)
        else:
            self.server.modify(ldif)

    def _record(self, record):
        lines = []
        for name, encoded, text in re.findall(r"(?m)^([^:]+):(:?) (.*)", record):
            value = base64.b64decode(text) if encoded else text.encode()
            if name in ("dn", "member"):
                value = self.own(value.decode())
            if name == "memberOf" and self.lists_groups:
                continue
            if self.kind == "samba":
                name = name.removesuffix(";binary")
                if ";" in name or name == "voPersonCertificateIssuerDN" or "extensible" in text:
                    continue
                if name == "objectClass":
                    value = _SAMBA_CLASSES.get(text, text)
                name = "displayName" if name == "cn" else self.own(name)
            lines.append(line(name, value))
        return "".join(lines) + "\n"


class Contract(Lab):
    def __init__(self, folder, directory):
        self.directory = directory
        super().__init__(folder)
        self.write("people.ldif", directory.ldif)
        self.write("policy.toml", POLICY)

    def configure(self, toml=""):
        if self.directory.kind == "samba" and "[[mapping]]" not in toml:
            toml += '\n[[mapping]]\ntype = "attribute"\nattribute = "voPersonCertificateDN"'
        toml = self.directory.own(toml)
        if self.directory.kind == "samba":
            toml += '\n[attributes.description]\nsource = "otherPager"'
        super().configure(self.directory.settings + toml)

    def find(self, dn):
        """For a third party."""
        return found(self.ask(query(self.directory.own(dn))))

    def own_entry(self, card, name=None):
        """For a self-query."""
        name = name or card.certificate.subject.rfc4514_string()
        return found(self.ask(self_query(name), tls=card))


def found(answer):
    """The uid of the one entry, None if there is none, or else the status."""
    if answer.status != "Success":
        return None if answer.status == UNKNOWN else answer.status
    [mail] = answer.attributes["mail"]
    return mail.removesuffix("@example.org")
