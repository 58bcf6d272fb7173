"""Any server in directory.url may answer, so `aa check` examines each."""

import pytest

from tests.support.lab import POLICY
from tests.support.light_lab import LightLab
from tests.support.reports import findings
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, Slapd, group, person

CROWD = "".join(
    person(
        f"p{n}",
        ("voPersonCertificateDN", f"CN=p{n},C=US"),
        ("memberOf", f"cn=staff,{GROUPS}"),
        ("voPersonStatus", "active"),
    )
    for n in range(20)
)
CROWD += GROUPS_TOP + group("staff", ("member", f"uid=p1,{BASE}"))
STATES = [("voPersonStatus", state) for state in ("barred", "struck-off")]
# It lies beyond the first sample.
BARRED = person("z", ("memberOf", f"cn=barred,{GROUPS}"), *STATES)
BARRED += group("barred", ("member", f"uid=z,{BASE}"))
HIDDEN = "access to attrs=memberOf,member,voPersonStatus by * none\naccess to * by * read"
LISTED = f"attributes.title.groups = {{ base = '{GROUPS}' }}"
SEARCHED = f"attributes.title.groups = {{ base = '{GROUPS}', filter = '(member={{dn}})' }}"
PLAIN = "attributes.title.source = 'voPersonStatus'"
MAPPED = f"{PLAIN}\nattributes.title.map = {{ struck-off = 'barred' }}"


@pytest.fixture(scope="module")
def urls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replicas")
    with (
        Slapd(folder / "1", CROWD + BARRED) as whole,
        Slapd(folder / "2", CROWD + BARRED) as twin,
        Slapd(folder / "3", CROWD + BARRED, options=HIDDEN) as hiding,
        Slapd(folder / "4", CROWD) as behind,
    ):
        yield {"whole": whole.url, "twin": twin.url, "hiding": hiding.url, "behind": behind.url}


@pytest.fixture
def check(tmp_path, cli, urls):
    lab = LightLab(tmp_path / "site")

    def run(names, toml, denies=True):
        listed = [urls[name] for name in names]
        lab.configure(f"directory.url = {listed}\ndirectory.base = '{BASE}'\n{toml}")
        denial = "[[rule]]\nid = 'd'\nrequesters = '*'\nprincipal.title = 'barred'\ndeny = 'mail'"
        lab.write("policy.toml", POLICY + denial * denies)
        return findings(cli, lab)

    return run


def faults(found):
    return [text for text in found if text.startswith("faults")]


@pytest.mark.parametrize("other", ["hiding", "behind"])
@pytest.mark.parametrize("definition", [LISTED, SEARCHED, PLAIN, MAPPED])
def test_a_server_that_lacks_what_a_denial_tests_is_a_fault(check, urls, definition, other):
    for names in (["whole", other], [other, "twin", "whole"]):
        [fault] = faults(check(names, definition))
        assert f"rule 'd' denies by title: {urls[other]} does not show" in fault
    assert faults(check(["whole", "twin"], definition)) == []


@pytest.mark.parametrize("other", ["hiding", "behind"])
def test_so_is_one_that_lacks_what_the_filter_tests(check, urls, other):
    toml = "directory.filter = '(!(voPersonStatus=barred))'"
    [fault] = faults(check(["whole", other], toml, denies=False))
    assert f"directory.filter: {urls[other]} does not show" in fault
    assert faults(check(["whole", "twin"], toml, denies=False)) == []


def test_a_finding_names_its_server_unless_all_share_it(check, urls):
    alone = check(["whole"], LISTED, denies=False)
    assert alone
    assert check(["whole", "twin"], LISTED, denies=False) == alone
    [own] = set(check(["whole", "hiding"], LISTED, denies=False)) - set(alone)
    assert own.startswith("warnings") and "no entry has memberOf" in own
    assert own.endswith(f"(on {urls['hiding']})")
