import pytest
from cryptography import x509

from aa.base.errors import InputError
from aa.pki import generate
from aa.pki.pem import pem_of
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED
from tests.support.messages import DENIED, UNKNOWN, USER, entity, query, self_query

NO_MAIL = '\n[[rule]]\nid = "no-mail"\nrequesters = "*"\ndeny = "mail"\n'


def test_a_change_is_taken_once_it_has_stood_still(lab):
    site = lab.authority.site
    (lab.folder / "policy.toml").write_text(POLICY + NO_MAIL)
    for released in (True, False):
        site.watched[0].refresh()
        assert ("mail" in lab.ask().attributes) == released


def test_people_and_gridmaps_are_followed(lab):
    lab.configure('[[mapping]]\ntype = "gridmap"\nfile = "map"')
    lab.write("map", f'"{USER}" test1')
    assert lab.ask().attributes == RELEASED
    lab.follow("people.ldif", PEOPLE.replace("grid-users", "grid-other"))
    assert lab.ask().attributes["isMemberOf"] == ["grid-other"]
    assert "same dn" in lab.follow("people.ldif", f"{PEOPLE}\n{PEOPLE}")[0]
    lab.follow("people.ldif", PEOPLE.replace("uid: test1", "uid: renamed"))
    assert lab.ask().status == UNKNOWN
    lab.follow("map", f'"{USER}" renamed')
    assert lab.ask().attributes == RELEASED


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("policy.toml", POLICY[:30]),
        ("policy.toml", POLICY.replace("mail", "typo")),
        ("policy.toml", None),
        ("people.ldif", PEOPLE[:-60]),
        ("metadata/sp.xml", entity()[:200]),
        ("metadata/new.xml", "<"),
        ("trust/ca.pem", pem_of(CA.certificate)[:200]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_broken_file_leaves_the_last_good_state_and_is_reported(lab, name, content):
    good = (lab.folder / name).read_bytes() if (lab.folder / name).exists() else None
    [problem] = lab.follow(name, content)
    assert problem.startswith(str(lab.folder / name))
    assert lab.ask().attributes == RELEASED
    assert lab.ask(self_query(), tls=HOLDER).status == "Success"
    assert lab.follow(name, good) == []


def test_half_a_policy_is_not_taken_even_if_it_is_valid(lab):
    lab.write("policy.toml", POLICY + NO_MAIL)
    assert "mail" not in lab.ask().attributes
    with (lab.folder / "policy.toml").open("w") as file:
        file.write(POLICY)
        file.flush()
        lab.notice()
        assert "mail" not in lab.ask().attributes
    lab.notice()
    assert "mail" in lab.ask().attributes


def test_one_broken_file_does_not_hold_up_a_removal_or_a_revocation(lab):
    for name in ("metadata/broken.xml", "trust/broken.pem", "policy.toml"):
        lab.follow(name, "<")
    lab.follow("metadata/added.xml", entity("urn:added"))
    assert lab.authority.site.requesters.find("urn:added", pki.now())
    lab.follow("metadata/sp.xml", None)
    assert lab.ask().status == DENIED
    lab.follow("trust/ca.r0", pki.crl(CA, HOLDER))
    assert lab.ask(self_query(), tls=HOLDER).status == DENIED


def test_a_new_ca_waits_for_its_namespace(lab):
    ca = pki.ca("CN=New CA")
    holder = pki.issue(USER, ca)
    lab.follow("trust/new.namespaces", "TO Issuer")
    lab.follow("trust/new.pem", pem_of(ca.certificate))
    assert lab.ask(self_query(), tls=holder).status == DENIED
    lab.follow("trust/new.namespaces", 'TO Issuer "/CN=New CA" PERMIT Subject "/C=US/.*"')
    assert lab.ask(self_query(), tls=holder).status == "Success"
    assert lab.ask(query()).status == "Success"


@pytest.mark.parametrize(
    "name", ["aa.toml", "policy.toml", "people.ldif", "metadata/sp.xml", "trust/ca.pem"]
)
def test_a_site_is_not_loaded_while_a_file_is_being_written(lab, name):
    path = lab.folder / name
    with path.open("a"), pytest.raises(InputError, match=f"{name}: it is still open for writing"):
        Site(lab.folder)
    with path.open():
        assert lab.ask().attributes == RELEASED


@pytest.mark.parametrize("name", ["metadata", "trust"])
def test_a_folder_that_cannot_be_listed_keeps_its_last_good_content(lab, name):
    folder, site = lab.folder / name, lab.authority.site
    aside = folder.rename(lab.folder / "aside")
    problem = f"{folder}: Not a directory"
    assert lab.follow(name, "") == [problem]
    assert not any(watched.refresh() for watched in site.watched)
    assert lab.ask().status == lab.ask(self_query(), tls=HOLDER).status == "Success"
    with pytest.raises(InputError, match=problem):
        Site(lab.folder)
    folder.unlink()
    aside.rename(folder)
    assert lab.follow("policy.toml", POLICY) == []


def test_a_file_that_was_never_finished_is_forgotten_once_it_is_gone(lab):
    assert lab.ask().status == "Success"
    with (lab.folder / "metadata/new.xml").open("w"):
        assert "still open" in lab.follow("policy.toml", POLICY)[0]
    assert lab.follow("metadata/new.xml", None) == []


def test_a_ca_without_an_issuer_does_not_hold_up_a_revocation(lab):
    nameless = generate.certify(CA.key, x509.Name([]), (pki.now(), pki.now()))
    assert lab.ask(self_query(), tls=HOLDER).status == "Success"
    (lab.folder / "trust/odd.pem").write_bytes(pem_of(pki.ca("CN=Odd CA", nameless).certificate))
    assert lab.follow("trust/ca.r0", pki.crl(CA, HOLDER)) == []
    assert "odd.pem" in lab.authority.site.trust.left_out[0].problem
    assert lab.ask(self_query(), tls=HOLDER).status == DENIED
