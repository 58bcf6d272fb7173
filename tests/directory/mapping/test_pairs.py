"""Every ordered pair of mappings, against every state of the first one's claimant.

Somebody else waits behind the second mapping, and is released only on evidence of nobody.
"""

from itertools import product

import pytest

from aa import AttributeMapping
from aa.directory.mapping import indexer
from aa.directory.mapping.name_index import Hints
from aa.pki.pem import der_of
from tests.support import pki
from tests.support.directories import Contract, filled, found, on_each_directory
from tests.support.lab import CA
from tests.support.messages import DENIED, MAIL, query
from tests.support.slapd import BASE, person

pytest_generate_tests = on_each_directory

FORMAT, BELIEVED = "urn:example:number", 'issuers = "CN=Test CA,C=US"'
BY_DN = ("dn", "windows", "entry", "filter", "certificate", "gridmap", "context")
INDEXED = ("dn", "windows", "certificate")
STATES = ("usable", "absent", "disabled", "doubled", "former", "moved", "other issuer")
# A disabled entry fits the first mapping too, and may hold the subject's card.
STATES += ("namesake", "namesake with the card")
# The entry holds a revoked card, whose name is the subject's in one of these ways.
SPELLINGS = {
    "same": lambda rdns: rdns,
    "root first": lambda rdns: rdns[::-1],
    "regrouped": lambda rdns: [f"{rdns[0]}+{rdns[1]}", *rdns[2:]],
    "longer": lambda rdns: [rdns[0], "L=Test", *rdns[1:]],
}
STATES += tuple(SPELLINGS)
# The first mapping and the second look in different attributes.
ATTRIBUTES = {
    "dn": ("voPersonCertificateDN", "description"),
    "windows": ("altSecurityIdentities", "gridSubject"),
    "value": ("employeeNumber", "title"),
}
# A site has only one attribute for certificates, and an entry has only one DN.
PAIRS = [
    pair for pair in product(BY_DN, repeat=2) if set(pair) not in ({"entry"}, {"certificate"})
] + [("identifier", "identifier")]
OWNER, OTHER, UNKNOWN, RESPONDER = "owner", "other", None, "Responder"


def mapping(kind, position, part):
    attribute = ATTRIBUTES.get(kind, ATTRIBUTES["value"])[position]
    named = f'attribute = "{attribute}"'
    settings = {
        "dn": f'type = "attribute"\n{named}',
        "windows": f'type = "attribute"\n{named}\nsyntax = "altSecurityIdentities"',
        "entry": 'type = "entry"',
        "certificate": 'type = "certificate"',
        "filter": f'type = "filter"\nfilter = "({attribute}={{{part}}})"\nsuffix = "{BASE}"',
        "gridmap": f'type = "gridmap"\nfile = "grid-mapfile"\n{named}',
        "context": f'type = "context"\n{BELIEVED}\nsaml_attribute = "mail"\n{named}',
        "identifier": f'type = "identifier"\nformats = "{FORMAT}"\n{named}',
    }
    return f"\n[[mapping]]\n{settings[kind]}\n"


class Subject:
    """One for each kind of first mapping and each state."""

    def __init__(self, directory, number, first, state):
        self.directory, self.first, self.state, self.uid = directory, first, state, f"s{number}"
        self.dn = directory.own(f"uid={self.uid},{BASE}")
        context = pki.context(None, AttributeMapping("rdn", "2.5.4.3", MAIL, (self.uid,)))
        rdns = [f"{kind.upper()}={value}" for kind, value in self._rdns()]
        self.card = pki.issue(",".join(rdns), CA, extensions=[context])
        self.revoked = None
        if state in SPELLINGS:
            self.revoked = pki.issue(",".join(SPELLINGS[state](rdns)), CA)
        self.owner_uid = self.uid if first == "entry" else f"{self.uid}-owner"

    def _rdns(self):
        return [rdn.split("=") for rdn in self.dn.split(",")]

    def claim(self, kind, position, option=""):
        if kind == "entry":
            return []
        if kind == "certificate":
            return [(f"userCertificate{option};binary", der_of(self.card.certificate))]
        # Only the index finds this spelling of the Windows form.
        odd = " ; ".join(f"{kind} = {value}" for kind, value in self._rdns()[::-1])
        is_foreign = self.state == "other issuer" and position == 0
        windows = "X509:" + "<I>C=US,CN=Other CA" * is_foreign + f"<S>{odd}"
        value = {"dn": self.dn, "windows": windows}.get(kind, self.uid)
        return [(ATTRIBUTES.get(kind, ATTRIBUTES["value"])[position] + option, value)]

    def records(self):
        first, state = self.first, self.state
        pairs = self.claim(first, 0, ";prior" if state == "former" else "")
        if state == "other issuer":
            pairs.append(("voPersonCertificateIssuerDN", "CN=Other CA,C=US"))
        if state.startswith("namesake"):
            card = self.claim("certificate", 0) * (state != "namesake" and first != "certificate")
            yield self._record(f"{self.uid}-leaver", "leaver", pairs + card, disabled=True)
        if self.revoked:
            pairs.append(("userCertificate;binary", der_of(self.revoked.certificate)))
        if state != "absent":
            yield self._record(self.owner_uid, OWNER, pairs, disabled=state == "disabled")
        if state == "doubled":
            yield self._record(f"{self.uid}-twin", "twin", pairs)
        behind = [self.claim(kind, 1) for kind in ("dn", "windows", "value")]
        behind += [self.claim("certificate", 1)] * (first != "certificate")
        uid = f"{self.uid}-other" if first == "entry" else self.uid
        yield self._record(uid, OTHER, [pair for pairs in behind for pair in pairs])

    def _record(self, uid, who, pairs, disabled=False):
        if self.directory.kind == "samba":
            pairs = [*pairs, ("userAccountControl", "546" if disabled else "544")]
        elif disabled:
            pairs = [*pairs, ("voPersonStatus", "suspended")]
        return person(uid, *pairs).replace(f"mail: {uid}@", f"mail: {who}@")


def can_exist(kind, first, state):
    if first == "entry" and state in ("doubled", "former", "namesake", "namesake with the card"):
        return False
    if kind == "samba":  # It has no attribute options, and no attribute for the issuer.
        return state != "former" and (state != "other issuer" or first == "windows")
    return (kind, first, state) != ("ldif", "entry", "moved")


def expected(kind, first, state, *, has_index, asks_itself):
    """Written from the table in docs/mappings.md."""
    if first == "context" and not asks_itself:  # It does not apply to a third party.
        return OTHER
    if not has_index and first != "dn":
        return RESPONDER
    if state in ("absent", "former") or (first, state) == ("entry", "moved"):
        # Of these servers, only slapd finds a DN however it is spelled.
        return OTHER if has_index or kind == "slapd" else RESPONDER
    if state == "moved" and first in INDEXED and has_index and kind != "ldif":
        return RESPONDER
    if first == "identifier" and state in ("disabled", "doubled"):  # An active account has it.
        return RESPONDER
    if state in ("disabled", "doubled") or (state == "other issuer" and asks_itself):
        return UNKNOWN
    if state == "namesake with the card" and first in ("filter", "gridmap", "context"):
        return UNKNOWN
    if state in SPELLINGS and first == "identifier":
        return DENIED
    # With the certificate mapping, the entry holds a good card too.
    if state in SPELLINGS and not asks_itself and first != "certificate":
        return UNKNOWN if state != "longer" or first in ("filter", "gridmap") else OWNER
    return OWNER


@pytest.fixture(scope="module")
def directory(request, tmp_path_factory):
    with filled(request, tmp_path_factory, "") as directory:
        yield directory


def test_the_other_person_is_released_only_on_evidence_of_nobody(tmp_path, directory, monkeypatch):
    monkeypatch.setattr(indexer, "REFRESH_SECONDS", 3600)
    monkeypatch.setattr(indexer, "STALE_SECONDS", 3600)
    kind = directory.kind
    cases = [case for case in product((*BY_DN, "identifier"), STATES) if can_exist(kind, *case)]
    subjects = [Subject(directory, number, *case) for number, case in enumerate(cases)]
    ldif = "".join(record for subject in subjects for record in subject.records())
    lab = Contract(tmp_path, directory)
    if kind == "ldif":
        lab.write("people.ldif", directory.ldif + ldif)
    else:
        directory.add(ldif)
    lines = [f'"{s.dn}" {s.uid}\n' for s in subjects]
    for s in subjects:
        if s.state == "longer":
            lines.append(f'"{s.revoked.certificate.subject.rfc4514_string()}" {s.uid}\n')
    lab.write("grid-mapfile", "".join(lines))
    lab.write("trust/ca.crl", pki.crl(CA, *(s.revoked for s in subjects if s.revoked)))

    leaves_out = (
        'type = "active-directory"' if kind == "samba" else 'filter = "(!(voPersonStatus=*))"'
    )
    part, authorities = "CN" if kind == "samba" else "UID", {}
    for first, second in PAIRS:
        lab.configure(leaves_out + mapping(first, 0, part) + mapping(second, 1, part))
        authorities[first, second] = lab.authority
        for index in lab.authority.site.directory.indexes.values():
            assert index.status().is_current
    for subject in subjects:
        if subject.state == "moved" and kind != "ldif":
            new = f"{'cn' if kind == 'samba' else 'uid'}={subject.uid}-moved"
            directory.rename(f"uid={subject.owner_uid},{BASE}", new)

    def ask(subject, asks_itself):
        if subject.first == "identifier":
            name_id = f'<saml:NameID Format="{FORMAT}">{subject.uid}</saml:NameID>'
            return found(lab.ask(query(subject=name_id)))
        return lab.own_entry(subject.card) if asks_itself else found(lab.ask(query(subject.dn)))

    seen = set()
    for (first, second), has_index in product(PAIRS, (True, False)):
        lab._authority = authorities[first, second]
        if not has_index:
            if kind == "ldif" or first not in INDEXED:
                continue
            index = next(iter(lab.authority.site.directory.indexes.values()))
            monkeypatch.setattr(index, "holders", lambda _: Hints([]))
        for subject, asks_itself in product(subjects, (False, True)):
            if subject.first == first and not (first == "identifier" and asks_itself):
                situation = {"has_index": has_index, "asks_itself": asks_itself}
                right = expected(kind, first, subject.state, **situation)
                if right == OTHER and second == "context" and not asks_itself:
                    right = UNKNOWN
                if right == OTHER and second == "certificate" and subject.state == "same":
                    right = UNKNOWN  # The owner's revoked card has this name too.
                seen.add(right)
                assert ask(subject, asks_itself) == right, (first, second, subject.state, situation)
    assert seen >= {OWNER, OTHER, UNKNOWN}
