"""`aa diff` over each source of requesters and each way to find a person."""

import shutil

import pytest

from aa.authority.diff.comparison import compare
from aa.pki.pem import der_of
from aa.site.site import Site
from tests.support import pki
from tests.support.federation import ENTITY_PATH, feed
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY
from tests.support.light_lab import LightLab
from tests.support.messages import SP, USER, entity
from tests.support.slapd import BASE, line

ENTRY = f"uid=test1,{BASE}"
WIDER = POLICY.replace("grid-*", "*").replace('"givenName", ', '"givenName", "uid", ')
TO_SP, TO_SELF = (True, "isMemberOf", [SP]), (True, "uid", ["the principal itself"])
REGISTERED = PEOPLE + line("userCertificate;binary", der_of(HOLDER.certificate))
BY_CONTEXT = f'type = "context"\nissuers = "{CA.certificate.subject.rfc4514_string()}"'


@pytest.fixture
def lab(tmp_path):
    return LightLab(tmp_path / "old")


def diff(lab, changed):
    """The difference that these files would make."""
    new = shutil.copytree(lab.folder, lab.folder.with_name("new"), dirs_exist_ok=True)
    for name, content in changed.items():
        (new / name).write_text(content)
    return compare(Site(lab.folder), Site(new), pki.now(), lambda _: None)


def brief(difference):
    return [(c.gained, c.attribute, sorted(c.requesters)) for c in difference.changes]


def edited(lab, before, after):
    return {"aa.toml": (lab.folder / "aa.toml").read_text().replace(before, after)}


def test_a_feed_is_fetched_and_not_stored(lab, federation):
    found = diff(lab, {"policy.toml": WIDER})
    assert (brief(found), found.not_compared) == ([TO_SP, TO_SELF], [])
    assert not list(lab.folder.parent.rglob("*.jsonl"))
    federation.down = True
    found = diff(lab, {"policy.toml": WIDER})
    assert brief(found) == [TO_SELF]
    assert "HTTP 503" in found.not_compared[0]
    federation.down = False
    federation.refresh()
    federation.down = True
    found = diff(lab, {"policy.toml": WIDER})
    assert (brief(found), found.not_compared) == ([TO_SP, TO_SELF], [])


def test_an_mdq_service_is_not_asked_and_not_compared(lab, federation):
    federation.configure("mdq = true", "/mdq")
    federation.documents[ENTITY_PATH] = feed(entity())
    found = diff(lab, {"policy.toml": WIDER})
    assert (brief(found), federation.requests) == ([TO_SELF], [])
    [gap] = found.not_compared
    assert gap.endswith("/mdq describes only on request")


@pytest.mark.parametrize("stored", [False, True])
def test_a_move_from_mdq_to_a_file_is_compared_with_the_stored_answer(lab, federation, stored):
    federation.configure("mdq = true", "/mdq")
    federation.documents[ENTITY_PATH] = feed(entity())
    if stored:
        federation.refresh(SP)
    found = diff(lab, {"metadata/sp.xml": entity()})
    assert [change.gained for change in found.changes] == ([] if stored else [True] * 3)
    assert found.not_compared


@pytest.mark.parametrize(
    ("mapping", "subject", "gains"),
    [
        ('type = "entry"', ENTRY, [TO_SP, TO_SELF]),
        ('type = "certificate"', USER, [TO_SP, TO_SELF]),
        (BY_CONTEXT, ENTRY, [TO_SELF]),
    ],
    ids=["entry", "certificate", "context"],
)
def test_a_mapping_lists_its_people(lab, mapping, subject, gains):
    lab.configure(f"[[mapping]]\n{mapping}")
    lab.write("people.ldif", REGISTERED)
    found = diff(lab, {"policy.toml": WIDER})
    assert (brief(found), found.not_compared) == (gains, [])
    assert {e.subject.lower() for c in found.changes for e in c.examples} == {subject.lower()}
    assert all(change.people == {ENTRY} for change in found.changes)


@pytest.mark.parametrize("mapping", ['type = "certificate"', BY_CONTEXT], ids=["cert", "context"])
def test_another_value_for_a_mapping_to_match_is_not_compared(lab, mapping):
    lab.configure(f"[[mapping]]\n{mapping}")
    lab.write("people.ldif", REGISTERED)
    renewed = line("userCertificate;binary", der_of(pki.issue(USER, CA).certificate))
    other = PEOPLE.replace("PrincipalName: test1", "PrincipalName: test2") + renewed
    [gap] = diff(lab, {"people.ldif": other}).not_compared
    assert f"lead to 1 entries, such as {ENTRY}" in gap


def test_another_entity_id_is_not_compared(lab):
    [gap] = diff(lab, edited(lab, 'entity_id = "', 'entity_id = "urn:new:')).not_compared
    assert gap.endswith("entity_id differs")


def test_a_shared_key_is_compared_by_its_content(lab):
    lab.settings('shared_key_file = "shared.key"')
    lab.write("shared.key", "ab" * 32)
    moved = edited(lab, "shared.key", "moved.key")
    assert diff(lab, moved | {"moved.key": "ab" * 32}).not_compared == []
    [gap] = diff(lab, {"shared.key": "cd" * 32}).not_compared
    assert gap.startswith(f"who can ask as 1 requester(s), such as {SP}")


def test_a_directory_that_lists_nobody_is_not_compared(lab):
    lab.write("people.ldif", PEOPLE.replace("voPersonCertificateDN", "seeAlso"))
    found = diff(lab, {"policy.toml": WIDER})
    assert [gap.rpartition("/")[2] for gap in found.not_compared] == [
        "old: its directory lists nobody",
        "new: its directory lists nobody",
    ]
