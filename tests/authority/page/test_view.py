"""One view of the page: what it shows, its audit record and its limit."""

import pytest

from tests.support import pki
from tests.support.lab import CA, HOLDER, OWN, PEOPLE, RELEASED
from tests.support.messages import SP, USER
from tests.support.page import OTHER_CA, Page
from tests.support.slapd import Slapd


def test_the_page_shows_what_queries_release_and_nothing_else(lab):
    page = Page(lab)
    assert (page.status, page.own, page.services) == (200, OWN, {SP: RELEASED})
    assert lab.ask().attributes == RELEASED
    for secret in ("payroll", "staff", "portal", "uid=test1"):
        assert secret not in page.text


def test_a_view_is_audited_and_is_not_counted_as_a_query(lab):
    observed = []
    lab.authority._observe = observed.append
    Page(lab)
    [record] = lab.audit
    assert record | {"time": 0, "duration_ms": 0, "node": 0} == {
        "node": 0,
        "format": 1,
        "time": 0,
        "duration_ms": 0,
        "address": "127.0.0.1",
        "reversed": False,
        "request_id": None,
        "assertion_id": None,
        "cause": None,
        "entry": "uid=test1,ou=people,dc=example,dc=org",
        "status": "Page/Registered",
        "requester": USER,
        "subject": USER,
        "authentication": "tls",
        "self_query": True,
        "mapping": "attribute voPersonCertificateDN",
        "released": [*OWN, "eduPersonPrincipalName", "isMemberOf"],
        "rules": ["self", "portal"],
        "services": [SP],
    }
    assert observed == []
    lab.ask()
    assert len(observed) == 1
    assert "services" not in lab.audit[-1]


def test_a_hashed_audit_log_names_no_visitor(lab):
    lab.write("keys/audit", "k" * 32)
    lab.configure('[audit]\nsubject_key_file = "keys/audit"')
    Page(lab), Page(lab, pki.issue(USER, OTHER_CA)), Page(lab, pki.issue(USER, CA, days=(-3, -2)))
    assert len(lab.audit) == 3
    assert "Test User" not in str(lab.audit)


def test_without_a_record_there_is_no_page(lab):
    (lab.folder / "state/audit.jsonl").mkdir()
    page = Page(lab)
    assert page.status == 503
    assert "test1" not in page.text
    assert Page(lab, pki.issue("CN=Nobody", CA)).text == page.text


@pytest.mark.parametrize(("toml", "limit"), [("", 30), ("[self_query]\nqueries_per_minute = 2", 2)])
def test_views_are_limited_for_each_subject(lab, toml, limit):
    lab.configure(toml)
    lab.now = pki.now()
    assert Page(lab, pki.issue(USER, OTHER_CA)).status == 403
    assert [Page(lab).status for _ in range(limit)] == [200] * limit
    page = Page(lab, pki.proxy(HOLDER))
    assert (page.status, page.services, page.own) == (429, {}, {})
    assert "not registered" in Page(lab, pki.issue("CN=Nobody", CA)).headline
    lab.now += pki.DAY
    assert Page(lab).status == 200


def test_the_page_on_slapd_and_while_it_is_down(lab, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE) as slapd:
        lab.configure(slapd.settings)
        page = Page(lab)
        assert (page.own, page.services) == (OWN, {SP: RELEASED})
    assert "cannot answer" in Page(lab).headline
