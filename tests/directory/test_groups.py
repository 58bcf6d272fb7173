"""When a group search is sent, and what goes into it."""

import pytest

from aa.check.site import examine
from aa.directory.filters import MAX_CHOICES
from aa.site.site import Site
from tests.support import lab as usual
from tests.support import pki
from tests.support.light_lab import LightLab
from tests.support.messages import SP, USER, attribute, query
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, TOP, Slapd, group, person

MAIL = attribute("urn:oid:0.9.2342.19200300.100.1.3")


def known_as(uid, subject, aliases):
    return person(uid, ("voPersonCertificateDN", subject), *(("cn", name) for name in aliases))


PEOPLE = (
    known_as("a", USER, ["one", "two", "th*"])
    + known_as("most", "CN=most,C=US", ["one", *map(str, range(MAX_CHOICES - 1))])
    + known_as("more", "CN=more,C=US", ["one", *map(str, range(MAX_CHOICES))])
    + GROUPS_TOP
    + group("grid-one", ("memberUid", "one"))
    + group("grid-two", ("memberUid", "two"), ("description", "one"))
    + group("grid-three", ("memberUid", "three"))
)


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    server = Slapd(tmp_path_factory.mktemp("slapd"), PEOPLE)
    server.command[2] = "stats"
    with server:
        yield server


@pytest.fixture(params=["ldif", "slapd"])
def directory(request, lab, slapd):
    lab.write("people.ldif", TOP + PEOPLE)
    return slapd.settings if request.param == "slapd" else ""


def use(lab, directory, template="(memberUid={cn})"):
    lab.configure(
        f"{directory}[attributes.isMemberOf.groups]\nbase = '{GROUPS}'\nfilter = '{template}'"
    )


@pytest.mark.parametrize(
    ("template", "names"),
    [
        ("(memberUid={cn})", ["grid-one", "grid-two"]),
        ("(&(memberUid={cn})(!(description={cn})))", ["grid-one"]),
    ],
)
def test_each_value_of_a_placeholder_counts(lab, directory, template, names):
    use(lab, directory, template)
    assert sorted(lab.ask().attributes["isMemberOf"]) == names


def test_the_limit_on_a_placeholders_values(lab, directory):
    use(lab, directory)
    assert lab.ask(query("CN=most,C=US")).attributes["isMemberOf"] == ["grid-one"]
    assert lab.ask(query("CN=more,C=US")).status == "Responder"
    assert "more than 256 values" in lab.cause


def test_a_group_search_runs_only_if_the_answer_or_a_rule_needs_it(lab, slapd):
    def searches(asks=""):
        before = slapd.log.read_text().count(f'SRCH base="{GROUPS}"')
        assert lab.ask(query(asks=asks)).attributes["mail"] == ["a@example.org"]
        return slapd.log.read_text().count(f'SRCH base="{GROUPS}"') - before

    use(lab, slapd.settings)
    assert (searches(), searches(MAIL)) == (1, 0)
    rule = f'[[rule]]\nid = "mail"\nrequesters = ["{SP}"]\nrelease = ["mail"]\n'
    lab.write("policy.toml", rule)
    assert searches() == 0
    lab.write("policy.toml", rule + 'principal = { isMemberOf = ["grid-one"] }')
    assert (searches(), searches(MAIL)) == (1, 1)


@pytest.mark.parametrize("by", ["", ', filter = "(member={dn})"'])
def test_groups_may_be_under_several_bases(tmp_path, by):
    lab, own = LightLab(tmp_path / "site"), ("member", f"uid=test1,{BASE}")
    units = [f"ou={name},dc=example,dc=org" for name in "abc"]
    groups = "".join(
        f"dn: {unit}\nobjectClass: organizationalUnit\n\n" + group(f"grid-{n}", own, parent=unit)
        for n, unit in enumerate(units)
    )
    listed = "".join(f"memberOf: cn=grid-{n},{unit}\n" for n, unit in enumerate(units))
    with Slapd(
        tmp_path / "slapd",
        f"{usual.PEOPLE}{listed}\n{groups}",
        options="defaultsearchbase dc=example,dc=org",
    ) as slapd:
        for base, right in (
            (units[:2], ["grid-0", "grid-1"]),
            ([units[0], "dc=example,dc=org"], ["grid-0", "grid-1", "grid-2"]),
            ([""], ["grid-0", "grid-1", "grid-2"]),
            ([units[0], "ou=misspelt,dc=example,dc=org"], None),
        ):
            lab.configure(
                f"attributes.isMemberOf.groups = {{ base = {base}{by} }}\n{slapd.settings}"
            )
            assert lab.ask().attributes.get("isMemberOf") == right
            faults = [
                text for level, text in examine(Site(lab.folder), pki.now()) if level == "fault"
            ]
            assert bool(faults) == (right is None)
