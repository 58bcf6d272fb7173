"""What `aa explain` tells the operator about the directory, and nobody else."""

import json
from base64 import b64encode

import pytest

from aa.authority import steps
from aa.directory.mapping.people import CANDIDATES
from aa.pki.pem import pem_of
from tests.support import cards, pki
from tests.support.lab import CA, HOLDER, PEOPLE
from tests.support.messages import SP, UNKNOWN, USER
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, Slapd, group, person

ENTRY, DN = f"uid=test1,{BASE}", "voPersonCertificateDN"
DOMAIN = "S-1-5-21-1-2-3"
OTHERS = (
    person("left", (DN, "CN=left,C=US"), ("title", "gone"))
    + person("moved", (DN, "CN=moved,C=US"), parent=GROUPS)
    + person("former", (f"{DN};prior", "CN=former,C=US"))
    + person("twin1", (DN, "CN=twin,C=US"))
    + person("twin2", (DN, "CN=twin,C=US"))
    + group("grid-a", ("member", ENTRY))
)
LDIF = f"{PEOPLE}voPersonCertificateIssuerDN: CN=Another CA\n\n{GROUPS_TOP}{OTHERS}"


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    with Slapd(tmp_path_factory.mktemp("explain") / "slapd", LDIF) as server:
        yield server


@pytest.fixture(params=["ldif", "slapd"])
def explain(request, lab, cli, slapd):
    lab.write("people.ldif", LDIF)
    lab.configure(
        (slapd.settings if request.param == "slapd" else f'[directory]\nbase = "{BASE}"\n')
        + 'filter = "(!(title=gone))"\n'
        + f'[attributes.isMemberOf.groups]\nbase = "{GROUPS}"\nfilter = "(member={{dn}})"'
    )

    def run(subject, asker=("--requester", SP)):
        return json.loads(cli("explain", lab.folder, *asker, "--subject", subject, "--json").stdout)

    return run


def test_the_searches_are_shown_but_not_the_listing_for_the_index(explain):
    report = explain(USER)
    people, groups = report["searches"]
    assert (people["base"], people["found"]) == (BASE, 1)
    assert people["filter"].endswith("(!(title=gone)))")
    assert (groups["base"], groups["filter"], groups["found"]) == (GROUPS, f"(member={ENTRY})", 1)
    assert "passed_over" not in report


@pytest.mark.parametrize(
    ("cn", "reasons"),
    [
        ("left", {"uid=left": "directory.filter leaves it out"}),
        ("moved", {"uid=moved": "it is outside directory.base"}),
        ("former", {"uid=former": f"its {DN} is marked prior"}),
        ("twin", dict.fromkeys(["uid=twin1", "uid=twin2"], "it is one of several that match")),
        ("nobody", {}),
    ],
)
def test_why_an_entry_did_not_count(explain, cn, reasons):
    report = explain(f"CN={cn},C=US")
    assert {p["entry"].split(",")[0]: p["because"] for p in report["passed_over"]} == reasons
    assert report["status"] == UNKNOWN
    assert report["cause"].startswith(("no entry matches", "several entries", "an entry matches"))


def test_an_entry_that_names_another_issuer(explain, lab):
    report = explain(lab.write("holder.pem", pem_of(HOLDER.certificate)), ["--self"])
    [passed] = report["passed_over"]
    assert (passed["entry"], "another issuer" in passed["because"]) == (ENTRY, True)


def test_a_served_query_records_no_searches(lab, monkeypatch):
    traces, consider = [], steps.consider
    monkeypatch.setattr(steps, "consider", lambda *a: traces.append(a[2]) or consider(*a))
    assert lab.ask().status == "Success"
    assert [trace.searches for trace in traces] == [None]


def reasons_in(report):
    return {passed["entry"]: passed["because"] for passed in report.get("passed_over", ())}


@pytest.fixture
def explain_ldif(lab, cli):
    def run(ldif, mapping, *asker):
        lab.write("people.ldif", ldif)
        lab.configure(f"[[mapping]]\n{mapping}")
        return json.loads(cli("explain", lab.folder, *asker, "--json").stdout)

    return run


@pytest.mark.parametrize(
    ("rid", "reasons"),
    [(1105, {}), (1106, {ENTRY: "the SID in the certificate is not the entry's"})],
)
def test_an_entry_with_another_sid(explain_ldif, lab, rid, reasons):
    extensions = [
        cards.names(cards.upn("test1@example.org")),
        cards.sid_extension(f"{DOMAIN}-1105"),
    ]
    card = lab.write("card.pem", pem_of(pki.issue(USER, CA, extensions=extensions).certificate))
    mapping = 'type = "filter"\nfilter = "(mail={UPN})"\nissuers = ["CN=Test CA,C=US"]'
    ldif = f"{PEOPLE}objectSid: {DOMAIN}-{rid}\n"
    report = explain_ldif(ldif, mapping, "--self", "--subject", card)
    assert (reasons_in(report), report["status"] == "Success") == (reasons, not reasons)


@pytest.mark.parametrize(
    ("days", "reasons"),
    [
        ((-1, 1), {}),
        ((-2, -1), {ENTRY: "its certificate is expired or not yet valid"}),
    ],
)
def test_an_entry_whose_certificate_is_not_current(explain_ldif, days, reasons):
    published = b64encode(pki.issue(USER, CA, days=days).der_chain[0]).decode()
    ldif = f"{PEOPLE}userCertificate;binary:: {published}\n"
    report = explain_ldif(ldif, 'type = "certificate"', "--requester", SP, "--subject", USER)
    assert (reasons_in(report), report["status"] == "Success") == (reasons, not reasons)


@pytest.mark.parametrize(("count", "many"), [(CANDIDATES, "several"), (CANDIDATES + 1, "too many")])
def test_more_entries_than_a_search_takes(explain_ldif, count, many):
    ldif = "".join(person(f"same{n}", (DN, USER)) for n in range(count))
    mapping = f'type = "attribute"\nattribute = "{DN}"'
    report = explain_ldif(ldif, mapping, "--requester", SP, "--subject", USER)
    assert set(reasons_in(report).values()) == {f"it is one of {many} that match"}
    assert report["status"] == UNKNOWN
