"""The index of stored names, as `aa serve` keeps it."""

import hashlib
import sys
import time
from types import SimpleNamespace

import pytest
from cryptography import x509

from aa.directory.entries import Base
from aa.directory.ldap.directory import LdapDirectory
from aa.directory.mapping import indexer, name_index
from aa.directory.settings import DirectorySettings
from aa.pki import der
from aa.pki.certificate import Certificate
from tests.support import cards, pki
from tests.support.directories import POLICY, Contract, filled, found
from tests.support.lab import CA, Lab
from tests.support.messages import query, self_query
from tests.support.slapd import BASE, Slapd, person
from tests.support.tools import Daemon, eventually

ALT = "altSecurityIdentities"
WINDOWS = f'[[mapping]]\ntype = "attribute"\nattribute = "{ALT}"\n'
BELIEVED = 'issuers = "CN=Test CA,C=US"\n'
UNIT = f"ou=unit,{BASE}"
# The real command, with a shorter wait between passes.
HURRIED = (
    "from aa.directory.mapping import indexer; indexer.REFRESH_SECONDS = 0.1;"
    "from aa.cli import main; main()"
)


def odd(uid):
    """A spelling that only the index finds."""
    return f"X509:<S>c = us; commonName = {uid}"


def holder(uid, *more, **options):
    return person(uid, (ALT, odd(uid)), *more, **options)


PEOPLE = (
    f"dn: {UNIT}\nobjectClass: organizationalUnit\nou: unit\n\n"
    + holder("first")
    + holder("leaver")
    + holder("moved", parent=UNIT)
    + person("joiner")
)


def serving(lab):
    command = [sys.executable, "-c", HURRIED, "serve", lab.folder, "--workers", 1]
    return Daemon(command, lab.port, lab.folder / "serve.log")


def find(lab, uid):
    with lab.connect() as wire:
        return found(wire.ask(query(f"CN={uid},C=US")))


def ready(lab):
    with lab.connect() as wire:
        return wire.get("/readyz")[0] == 200


@pytest.fixture
def directory(request, tmp_path_factory):
    with filled(request, tmp_path_factory, PEOPLE) as directory:
        yield directory


@pytest.mark.parametrize("directory", ["slapd", "389ds", "samba"], indirect=True)
def test_the_index_is_ready_at_the_start_and_follows_the_directory(tmp_path, directory):
    lab = Contract(tmp_path, directory)
    lab.configure(WINDOWS)
    with serving(lab):
        uids = ["first", "leaver", "moved"]
        assert [find(lab, uid) for uid in (*uids, "joiner")] == [*uids, None]
        directory.replace(f"uid=leaver,{BASE}", ALT)
        assert find(lab, "leaver") is None
        directory.replace(f"uid=joiner,{BASE}", ALT, odd("joiner"))
        directory.rename(UNIT, "ou=renamed")
        eventually(lambda: (find(lab, "joiner"), find(lab, "moved")) == ("joiner", "moved"))


@pytest.mark.parametrize("directory", ["slapd", "389ds"], indirect=True)
def test_a_missing_base_is_not_taken_for_an_empty_one(tmp_path, directory):
    lab = Contract(tmp_path, directory)
    for unit, expected in (("unit", "moved"), ("absent", "Responder")):
        settings = directory.settings.replace('base = "', f'base = "ou={unit},')
        Lab.configure(lab, settings + WINDOWS)
        assert lab.find("CN=moved,C=US") == expected


def deleted(path):
    path.unlink()


def overwritten(path):
    for file in path.parent.glob(f"{path.name}*"):
        file.unlink()
    path.write_bytes(b"no database" * 1000)


@pytest.mark.parametrize("directory", ["slapd"], indirect=True)
def test_a_lost_index_is_made_again_and_no_worker_keeps_the_old_one(tmp_path, directory):
    lab = Contract(tmp_path, directory)
    lab.configure(WINDOWS + BELIEVED)
    with serving(lab):
        [path] = lab.folder.glob("state/directory/*.sqlite")
        for harm in (deleted, overwritten):
            assert find(lab, "first") == "first"
            harm(path)
            assert find(lab, "first") in ("first", "Responder")
            directory.replace(f"uid=joiner,{BASE}", ALT, odd(harm.__name__))
            eventually(lambda name=harm.__name__: find(lab, name) == "joiner")
    overwritten(path)
    with lab.server():
        assert find(lab, "first") == "first"


def test_a_server_that_will_not_list_is_asked_for_the_usual_spellings(lab, tmp_path):
    usual = person("usual", (ALT, "X509:<S>C=US,CN=usual"))
    nameless = pki.issue(x509.Name([]), CA, extensions=[cards.names(cards.upn("a@b"))])
    lab.write("policy.toml", POLICY)
    with Slapd(tmp_path / "slapd", PEOPLE + usual, options="sizelimit 2") as slapd:
        lab.configure(slapd.settings + WINDOWS)
        with lab.server() as server:
            assert (find(lab, "usual"), find(lab, "first"), ready(lab)) == (
                "usual",
                "Responder",
                True,
            )
            server.logged("raise its size limit")
        name = str(Certificate(nameless.der_chain[0]).name)
        assert lab.ask(self_query(name), tls=nameless).status == "Responder"
        lab.configure(slapd.settings + WINDOWS + BELIEVED)
        with lab.server():
            assert (find(lab, "usual"), ready(lab)) == ("Responder", False)


def test_without_an_index_the_strong_forms_still_count(lab, tmp_path):
    named, thumbed, numbered, other = (pki.issue(f"CN={n},C=US", CA) for n in "aabc")
    thumbprint = hashlib.sha1(thumbed.der_chain[0]).hexdigest()
    serial = der.members(der.members(numbered.der_chain[0])[0].whole)[1].content[::-1].hex()
    people = (
        person("named", (ALT, "X509:<S>C=US,CN=a"))
        + person("thumbed", (ALT, f"X509:<SHA1-PUKEY>{thumbprint}"))
        + person("numbered", (ALT, f"X509:<I>C=US,CN=Test CA<SR>{serial.upper()}"))
    )
    lab.write("policy.toml", POLICY)
    with Slapd(tmp_path / "slapd", people, options="sizelimit 2") as slapd:
        lab.configure(slapd.settings + WINDOWS)
        for card, uid in (
            (named, "named"),
            (numbered, "numbered"),
            (other, "Responder"),
            (thumbed, None),
        ):
            name = card.certificate.subject.rfc4514_string()
            assert found(lab.ask(self_query(name), tls=card)) == uid
        assert lab.cause.startswith("several entries")


def test_a_twin_that_only_an_old_index_knows_still_counts(lab, tmp_path, monkeypatch):
    usual = (person(uid, (ALT, f"X509:<S>C=US,CN={uid}")) for uid in ("twin", "single"))
    people = "".join(usual) + person("other", (ALT, odd("twin")))
    lab.write("policy.toml", POLICY)
    monkeypatch.setattr(indexer, "lifetime", lambda *_: 0)
    with Slapd(tmp_path / "slapd", people) as slapd:
        lab.configure(slapd.settings + WINDOWS)
        assert found(lab.ask(query("CN=single,C=US"))) == "single"
        assert found(lab.ask(query("CN=twin,C=US"))) is None
        assert lab.cause.startswith("several entries")


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    people = holder("first", parent=UNIT)
    unit = f"dn: {UNIT}\nobjectClass: organizationalUnit\n\n"
    with Slapd(tmp_path_factory.mktemp("settled"), unit + people) as slapd:
        yield DirectorySettings.model_construct(url=[slapd.url]).endpoints()


def index_of(endpoints, folder):
    """The index, and a function that makes a pass."""
    owner = indexer.Indexer([(ALT, ALT)], LdapDirectory(endpoints), [Base.written(UNIT)], folder)
    return owner.indexes[ALT, ALT], owner.refresh


KEYS, HOLDERS = ["CN=first,C=us"], [f"uid=first,{UNIT}"]


def test_a_pass_parses_only_what_has_changed(settled, tmp_path, monkeypatch):
    index_of(settled, tmp_path)[1]()
    monkeypatch.setattr(name_index, "keys_of", None)
    index, refresh = index_of(settled, tmp_path)
    assert (refresh().sizes, index.holders(KEYS).dns) == ({index: 1}, HOLDERS)


def test_damage_that_only_a_query_would_meet_is_mended(settled, tmp_path):
    index, refresh = index_of(settled, tmp_path)
    refresh()
    index._close()
    with index.path.open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * 4096)
    assert not index.holders(KEYS).is_current
    refresh()
    assert index.holders(KEYS)[:2] == (HOLDERS, True)


def test_an_index_that_is_no_longer_refreshed_is_no_evidence(settled, tmp_path, monkeypatch):
    index, refresh = index_of(settled, tmp_path)
    refresh()
    assert (index.holders(KEYS).dns, index.holders(["CN=other"]).dns) == (HOLDERS, [])
    for later, is_current in ((62, True), (75, False), (-75, False)):
        monkeypatch.setattr(
            name_index, "time", SimpleNamespace(time=lambda s=later: time.time() + s)
        )
        assert index.holders(KEYS)[:2] == (HOLDERS, is_current)
