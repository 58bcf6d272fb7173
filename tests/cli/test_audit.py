"""Who was told what."""

import gzip
import json
import lzma
import os
import pty
import subprocess
import tracemalloc

import pytest

from tests.support import pki
from tests.support.identifiers import mapping, named
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED
from tests.support.light_lab import LightLab
from tests.support.messages import SP, USER, entity, query, self_query
from tests.support.releases import export, running
from tests.support.slapd import BASE, line, person
from tests.support.tools import AA

ENTRY, SECOND = f"uid=test1,{BASE}", "CN=Tést\\, Zwei,C=DE"
OTHER = "CN=Test User 11,O=Example Grid,C=US"
LDIF = (
    PEOPLE
    + line("voPersonCertificateDN", SECOND)
    + "\n"
    + person("other", ("voPersonCertificateDN", OTHER))
)
SETTINGS = '[[mapping]]\ntype = "attribute"\n' + mapping()
SPELLINGS = (
    USER,
    "/C=US/O=Example Grid/CN=test  USER 1",
    "C=US, O=Example Grid, CN=Test User 1",
    "cn=TE\u0301ST\\2C zwei,c=de",
    "Test1@example.org",
    ENTRY.upper(),
)


@pytest.fixture(params=["plain", "hashed"])
def lab(request, tmp_path):
    lab = LightLab(tmp_path / "site")
    lab.write("key", "k" * 32).chmod(0o600)
    lab.configure("audit.subject_key_file = 'key'\n" * (request.param == "hashed") + SETTINGS)
    lab.write("people.ldif", LDIF)
    lab.log = lab.folder / "state/audit.jsonl"
    return lab


def ask_in_every_way(ask):
    """The queries about the one person have IDs that begin with _own."""
    for number, subject in enumerate((SECOND, SPELLINGS[1], SPELLINGS[2], OTHER)):
        assert ask(
            query(subject, id=f"_{'else' if subject == OTHER else 'own'}{number}")
        ).attributes
    assert ask(query(subject=named("TEST1@example.org"), id="_own4")).attributes


OWN = ["_own0", "_own1", "_own2", "_own4"]


@pytest.fixture
def search(lab, cli):
    def run(*options):
        lab.result = cli("audit", lab.folder, "--json", *options)
        return [json.loads(row)["request_id"] for row in lab.result.stdout.splitlines()]

    return run


def test_the_record_names_the_entry(lab):
    lab.ask()
    lab.ask(query("CN=Nobody"))
    found, refused = (record["entry"] for record in lab.audit)
    is_hashed = "subject_key_file" in (lab.folder / "aa.toml").read_text()
    assert (found == ENTRY, found.startswith("hmac"), refused) == (not is_hashed, is_hashed, None)
    assert is_hashed == ("test1" not in lab.log.read_text())


@pytest.mark.parametrize("state", ["there", "disabled", "renamed", "deleted"])
def test_a_person_is_found_under_any_name(lab, search, state):
    ask_in_every_way(lab.ask)
    if state == "disabled":
        settings = (lab.folder / "aa.toml").read_text()
        lab.write("aa.toml", settings + "[directory]\nfilter = '(uid=other)'")
    elif state != "there":
        lab.write(
            "people.ldif", LDIF.replace("uid=test1,", "uid=new,") if state == "renamed" else ""
        )
    for name in (*SPELLINGS, pki.files(HOLDER)[0]):
        assert search("--subject", name) == OWN, name
    assert (search("--subject", OTHER), search("--subject", "CN=Nobody")) == (["_else3"], [])


def test_the_records_of_an_earlier_release(lab, search, tmp_path):
    with lab.server(**running(export("52eeb32", tmp_path / "old"))), lab.connect() as wire:
        ask_in_every_way(wire.ask)
    assert not any("entry" in record for record in lab.audit)
    for name in SPELLINGS:
        assert search("--subject", name) == OWN, name
    # Once the person has gone, only newer records can link the names.
    for subject in (SECOND, USER):
        lab.ask(query(subject, id="_new"))
    lab.write("people.ldif", "")
    assert search("--subject", USER) == [*OWN[:3], "_new", "_new"]


def test_by_requester_and_time(lab, search, cli):
    lab.write("metadata/other.xml", entity("urn:other"))
    lab.write("policy.toml", POLICY.replace(f'"{SP}"', '"*"'))
    start = pki.now()
    for number, issuer in enumerate((SP, "urn:other", SP)):
        lab.now = start + number * pki.DAY
        lab.ask(query(issuer=issuer, id=f"_{number}", at=lab.now))
    lab.ask(self_query(id="_self", at=lab.now), tls=HOLDER)
    tomorrow = start + pki.DAY
    assert search("--requester", SP) == ["_0", "_2"]
    assert search("--since", tomorrow.date()) == ["_1", "_2", "_self"]
    assert search("--since", tomorrow.isoformat(), "--requester", SP, "--subject", USER) == ["_2"]
    assert cli("audit", lab.folder, "--since", "yesterday").exit_code == 2
    first, *_, last = cli("audit", lab.folder).stdout.splitlines()
    assert (SP in first, first.endswith(", ".join(RELEASED))) == (True, True)
    assert "(the principal)" in last


def test_since_compares_instants_however_they_are_written(lab, search):
    lab.ask(query(id="_0", at=lab.now))
    record = json.loads(lab.log.read_text())
    times = {
        "_early_east": "2026-01-31T19:29:59+05:30",
        "_early_space": "2026-01-31 13:59:59Z",
        "_space": "2026-01-31 14:00:00Z",
        "_unreadable": "01/31/2026",
        "_west": "2026-01-31T09:00:00-0500",
    }
    records = (record | {"request_id": name, "time": time} for name, time in times.items())
    lab.log.write_text("".join(json.dumps(record) + "\n" for record in records))
    assert search("--since", "2026-01-31T14:00:00Z") == ["_space", "_unreadable", "_west"]


def test_rotated_files_are_read_in_order_and_damage_is_named(lab, search):
    packers = {"audit.jsonl.10.gz": gzip.compress, "audit.jsonl.9.xz": lzma.compress}
    packers |= {"audit-old.jsonl": lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n\r\n")}
    packers |= {
        "audit.jsonl.1": lambda data: b'{"time": "20\n[]\n' + b"\0" * 3_000_000 + b"\n" + data
    }
    start = pki.now() - 9 * pki.DAY
    for number, (name, pack) in enumerate([*packers.items(), ("audit.jsonl", bytes)]):
        lab.now = start + number * pki.DAY
        lab.ask(query(id=f"_{number}", at=lab.now))
        data = lab.log.read_bytes()
        lab.log.unlink()
        lab.log.with_name(name).write_bytes(pack(data))
    assert (sorted(search("--subject", USER)), lab.result.exit_code) == (
        [f"_{n}" for n in range(5)],
        0,
    )
    assert [f"line {n} is damaged" in lab.result.stderr for n in (1, 2, 3, 4)] == [True] * 3 + [
        False
    ]
    lab.log.with_name("audit.jsonl.1").unlink()
    assert search() == ["_0", "_1", "_2", "_4"]
    cut = lab.log.with_name("audit.jsonl.10.gz")
    cut.write_bytes(cut.read_bytes()[:-20])
    assert (search()[-1], lab.result.exit_code) == ("_4", 1)
    assert "10.gz: it cannot be read past" in lab.result.stderr


def test_hashes_without_their_key_are_said_to_be_missed(lab, search):
    lab.ask()
    is_hashed = "hmac" in lab.log.read_text()
    lab.configure()
    assert (not search("--subject", USER), "are hashed" in lab.result.stderr) == (is_hashed,) * 2


def test_a_requesters_text_stays_text(lab, cli):
    lab.ask(query(issuer="urn:\u009b31m\u202e"))
    assert cli("audit", lab.folder).stdout.rstrip("\n").isprintable()


def test_a_directory_that_is_down_is_said_to_be(lab, search):
    ask_in_every_way(lab.ask)
    lab.write("people.ldif", "nonsense")
    assert (search("--subject", USER), "some may be missed" in lab.result.stderr) == (OWN, True)


def test_memory_does_not_grow_with_the_log_and_a_terminal_shows_progress(lab, search):
    lab.ask(query(OTHER))
    one, peaks = lab.log.read_bytes(), []
    for count in (1, 2_000, 20_000):
        lab.log.write_bytes(one * count)
        tracemalloc.start()
        assert search("--subject", USER) == []
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000
    lab.log.write_bytes(one * 300_000)
    ours, theirs = pty.openpty()
    subprocess.run([*AA, "audit", lab.folder, "--subject", USER], stderr=theirs, check=True)
    assert b"in audit.jsonl, line " in os.read(ours, 65536)


@pytest.mark.parametrize(
    "damage", [lambda row: row[:90] + b"\n", lambda row: row[:90], b"\0".__add__]
)
def test_damage_is_named_even_in_somebody_elses_record(lab, search, damage):
    lab.ask(query(OTHER))
    row = lab.log.read_bytes()
    lab.log.write_bytes(row * 700 + damage(row) + row * 700)
    assert (search("--subject", USER), "line 701 is damaged" in lab.result.stderr) == ([], True)


def test_records_under_a_former_entry_are_pointed_out(lab, search):
    """The log cannot tell a renamed entry from somebody else who had the name."""
    lab.ask(query(id="_before"))
    assert (search("--subject", "test1@example.org"), "warning" in lab.result.stderr) == (
        ["_before"],
        False,
    )
    lab.write("people.ldif", LDIF.replace("uid=test1,", "uid=new,"))
    for name in ("test1@example.org", f"uid=new,{BASE}"):
        assert search("--subject", name) == []
        assert "1 record(s) have a name of this person's but another entry" in lab.result.stderr
        assert USER.lower() in lab.result.stderr.lower()
    assert search("--subject", USER) == ["_before"]


@pytest.mark.parametrize("days", [(-1, 30), (-9, -1)], ids=["current", "expired"])
def test_a_card_is_found_by_its_serial_number(lab, search, days):
    lab.ask(query(id="_own"))
    card, unknown = (pki.issue("CN=New Name", CA, days=days) for _ in range(2))
    number = card.certificate.serial_number
    serial = number.to_bytes(number.bit_length() // 8 + 1, "little").hex()
    issuer = ",".join(rdn.rfc4514_string() for rdn in CA.certificate.subject.rdns)
    lab.write(
        "people.ldif", PEOPLE + line("altSecurityIdentities", f"X509:<I>{issuer}<SR>{serial}")
    )
    by_serial = 'type = "attribute"\nattribute = "altSecurityIdentities"\n'
    by_serial += 'syntax = "altSecurityIdentities"\n'
    lab.write("aa.toml", f"{(lab.folder / 'aa.toml').read_text()}\n[[mapping]]\n{by_serial}")
    assert (search("--subject", pki.files(card)[0]), lab.result.exit_code) == (["_own"], 0)
    assert (search("--subject", pki.files(unknown)[0]), lab.result.exit_code) == ([], 1)


def test_a_subject_that_names_nobody_is_a_failure(lab, search):
    lab.ask()
    for name in ("test1", "nobody@example.org", "CN=Nobody"):
        assert (search("--subject", name), lab.result.exit_code) == ([], 1)
        assert "names nobody" in lab.result.stderr
    assert (search("--subject", OTHER), lab.result.exit_code) == ([], 0)
    lab.write("people.ldif", "")
    assert (search("--subject", USER, "--since", "2999-01-01"), lab.result.exit_code) == ([], 0)
    lab.write("people.ldif", "nonsense")
    assert (len(search("--subject", USER)), lab.result.exit_code) == (1, 1)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_log_in_another_encoding(lab, search, encoding):
    lab.ask(query(id="_0"))
    saved = (lab.log.read_text().replace("\n", "\r\n") * 400).encode(encoding)
    for data in (gzip.compress(saved), saved):
        lab.log.write_bytes(data)
        assert (search("--subject", USER), lab.result.exit_code) == (["_0"] * 400, 0)
    lab.ask()
    assert (len(search()), lab.result.exit_code) == (400, 1)


def test_a_file_with_only_damaged_lines_is_a_failure(lab, search):
    lab.ask(query(id="_0"))
    row = lab.log.read_bytes()
    for data, found, status in ((row[1:] * 2, [], 1), (b"\0" + row * 2, ["_0"], 0), (b"", [], 0)):
        lab.log.write_bytes(data)
        for options in ((), ("--subject", USER)):
            assert (search(*options), lab.result.exit_code) == (found, status)
