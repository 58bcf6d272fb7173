"""`aa diff` for a requester that may look people up by certificate."""

import pytest

from aa.diff.comparison import compare
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY
from tests.support.light_lab import LightLab
from tests.support.lookups import ON, pem, post
from tests.support.messages import SP

ISSUER = CA.certificate.subject.rfc4514_string()
GRADED = (
    f'assurance.orders = [["urn:silver"]]\nca = [{{subject = "{ISSUER}", floor = "urn:silver"}}]\n'
)
NAMESAKES = (
    f"{PEOPLE}voPersonCertificateIssuerDN: {ISSUER}\n\n"
    f"{PEOPLE.replace('test1', 'test2')}voPersonCertificateIssuerDN: CN=Other CA,C=US\n"
)
MORE = f'[[rule]]\nid = "more"\nrequesters = "{SP}"\nrelease = "uid"\n'
FOR_SILVER = MORE + 'minimum_assurance = "urn:silver"\n'


@pytest.fixture
def site(tmp_path):
    def made(name, settings, rule="", people=PEOPLE):
        lab = LightLab(tmp_path / name)
        lab.configure(GRADED + settings)
        lab.write("policy.toml", POLICY + rule)
        lab.write("people.ldif", people)
        return lab

    return made


def diff(old, new):
    found = compare(Site(old.folder), Site(new.folder), pki.now(), lambda _: None)
    changes = [(c.gained, c.attribute, sorted(c.requesters), len(c.people)) for c in found.changes]
    return changes, found.not_compared


def uid(lab):
    return post(lab, certificate=pem(HOLDER))[1].get("attributes", {}).get("uid")


def test_a_site_with_look_ups_does_not_differ_from_itself(site):
    lab = site("old", ON, FOR_SILVER, NAMESAKES)
    assert diff(lab, lab) == ([], [])


@pytest.mark.parametrize("settings", [ON, ON.replace(SP, "*")])
def test_turning_look_ups_on_is_not_compared(site, settings):
    old, new = site("old", "", MORE, NAMESAKES), site("new", settings, MORE, NAMESAKES)
    assert (uid(old), uid(new)) == (None, ["test1"])
    assert "settings differ" in diff(old, new)[1][0]


@pytest.mark.parametrize(("people", "count"), [(NAMESAKES, 2), (PEOPLE, 1)], ids=["two", "one"])
def test_a_new_rule_is_a_gain_for_all_whom_a_certificate_finds(site, people, count):
    old, new = site("old", ON, "", people), site("new", ON, MORE, people)
    assert (uid(old), uid(new)) == (None, ["test1"])
    assert diff(old, new) == ([(True, "uid", [SP], count)], [])
    assert diff(new, old) == ([(False, "uid", [SP], count)], [])


def test_a_new_requester_gains_for_those_whom_only_a_certificate_finds(site):
    old, new = site("old", ON, MORE, NAMESAKES), site("new", ON, MORE, NAMESAKES)
    for path in (old.folder / "metadata").iterdir():
        path.unlink()
    assert (True, "uid", [SP], 2) in diff(old, new)[0]


@pytest.mark.parametrize(
    ("rule", "people"),
    [("", PEOPLE), (FOR_SILVER, PEOPLE.replace("uid: test1", "uid: earlier"))],
    ids=["a new rule", "a new value"],
)
def test_a_gain_that_needs_the_certificates_assurance_is_not_compared(site, rule, people):
    old, new = site("old", ON, rule, people), site("new", ON, FOR_SILVER)
    assert uid(old) != uid(new) == ["test1"]
    assert diff(old, new)[1] == [
        "uid in look-ups by certificate: it depends on the certificate's assurance"
    ]


@pytest.mark.parametrize("settings", ["", ON + "require_signed_query = true"])
@pytest.mark.parametrize("rule", [MORE, FOR_SILVER], ids=["plain", "silver"])
def test_without_look_ups_the_same_rules_change_nothing(site, settings, rule):
    old, new = site("old", settings, "", NAMESAKES), site("new", settings, rule, NAMESAKES)
    assert (uid(new), diff(old, new)) == (None, ([], []))
