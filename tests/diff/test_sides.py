"""`aa diff` over each source of requesters and each way to find a person."""

import shutil

import pytest

from aa.diff.comparison import compare
from aa.diff.sides import SELF
from aa.pki.pem import der_of, pem_of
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


def namesakes(*issuers):
    return "\n".join(
        PEOPLE.replace("test1", f"test{n}") + f"voPersonCertificateIssuerDN: CN={issuer}\n"
        for n, issuer in enumerate(issuers, start=1)
    )


@pytest.mark.parametrize(("issuers", "gains"), [("AB", [(True, "sn", [SELF])]), ("AA", [])])
def test_one_of_two_people_with_one_dn_gains_if_their_cas_differ(lab, issuers, gains):
    people = namesakes(*issuers)
    lab.write("people.ldif", people.replace("sn: User\n", "", 1))
    found = diff(lab, {"people.ldif": people})
    assert (brief(found), found.not_compared) == (gains, [])
    assert all(change.people == {ENTRY} for change in found.changes)


@pytest.mark.parametrize(
    "mapping", ['type = "attribute"', 'type = "filter"\nsuffix = "C=US"\nfilter = "(cn={CN})"']
)
def test_disabling_a_twin_may_free_the_name_for_the_other(lab, mapping):
    lab.configure(f"[[mapping]]\n{mapping}")
    lab.write("people.ldif", namesakes(*"AAB").replace("sn: User", "sn: User\ncn: Test User 1"))
    disabled = 'directory.filter = "(!(uid=test1))"\n[[mapping]]'
    [gap] = diff(lab, edited(lab, "[[mapping]]", disabled)).not_compared
    assert f"lead to 1 entries, such as {ENTRY}" in gap


def test_a_mapping_that_admits_unpublished_certificates_is_not_compared(lab):
    lab.configure('[[mapping]]\ntype = "certificate"')
    lab.write("people.ldif", REGISTERED)
    both = '"certificate"\n[[mapping]]\ntype = "attribute"'
    assert "cannot be listed" in diff(lab, edited(lab, '"certificate"', both)).not_compared[0]


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("server.principal_page = true", "server.principal_page"),
        ('server.proxies = "127.0.0.2/32"', "server.proxies"),
        ("clock_skew_seconds = 900", "clock_skew_seconds"),
        ('ca = [{ subject = "CN=A" }]', "ca"),
        ('server.listen = "127.0.0.1:1"', None),
        ('metadata.contacts = { email = "help@example.org" }', None),
        ('audit.file = "other.jsonl"', None),
        ('requesters."*".sign_response = true', None),
    ],
)
def test_a_setting_is_harmless_or_named(lab, setting, key):
    gaps = diff(lab, edited(lab, "scope =", f"{setting}\nscope =")).not_compared
    assert [gap.rpartition(": ")[2] for gap in gaps] == ([f"{key} differs"] if key else [])


def test_an_ocsp_signer_counts_by_its_content(lab):
    lab.configure('trust.ocsp = true\nca = [{ subject = "CN=A", ocsp_signer = "signer.pem" }]')
    lab.write("signer.pem", pem_of(HOLDER.certificate))
    assert diff(lab, {}).not_compared == []
    [gap] = diff(lab, {"signer.pem": pem_of(CA.certificate).decode()}).not_compared
    assert gap.endswith("ca.ocsp_signer differs")


def test_a_certificate_in_the_trust_folder_that_is_no_ca_counts_too(lab):
    [gap] = diff(lab, {"trust/other.pem": pem_of(HOLDER.certificate).decode()}).not_compared
    assert gap.endswith("the files in the trust folder differ")


@pytest.mark.parametrize("page", [True, False])
@pytest.mark.parametrize("file", ["policy.toml", "people.ldif"])
def test_lifting_a_denial_that_only_the_page_heeds(lab, page, file):
    lab.configure(f"server.principal_page = {str(page).lower()}")
    denial = '[[rule]]\nid = "d"\nself = true\ndeny = "isMemberOf"\nprincipal.title = "intern"'
    lab.write("policy.toml", POLICY + denial)
    lab.write("people.ldif", PEOPLE + "title: intern\n")
    found = diff(lab, {file: POLICY if file == "policy.toml" else PEOPLE})
    assert (found.changes, ["withholds" in gap for gap in found.not_compared]) == (
        [],
        [True] * page,
    )


@pytest.mark.parametrize(
    ("file", "before", "after", "compared"),
    [
        ("policy.toml", '"portal"', '"gateway"', True),
        ("policy.toml", '"givenName", ', "", True),
        ("policy.toml", "grid-*", "*", False),
        ("people.ldif", "mail: test1", "mail: other", False),
        ("people.ldif", "uid: test1", "uid: other", False),
        ("people.ldif", "Affiliation: staff", "Affiliation: other", True),
        ("aa.toml", "/mdq", "/other", False),
        ("aa.toml", "mdq = true", 'mdq = true\n[requesters."urn:a"]\nallow_sha1 = true', False),
        ("aa.toml", "mdq = true", 'mdq = true\n[attributes.mail]\nname = "urn:mail"', False),
    ],
)
def test_mdq_matters_only_if_its_requesters_could_be_told_something_else(
    lab, federation, file, before, after, compared
):
    by_uid = '[[mapping]]\ntype = "identifier"\nattribute = "uid"\nformats = "urn:uid"'
    federation.configure(f'mdq = true\n[[mapping]]\ntype = "attribute"\n{by_uid}', "/mdq")
    assert diff(lab, {}).not_compared == []
    found = diff(lab, {file: (lab.folder / file).read_text().replace(before, after)})
    assert (found.not_compared == []) == compared
