"""What all directories must do alike: the LDIF file, slapd, 389 DS and Samba."""

import base64
import json
from itertools import product

import pytest

from aa import AttributeMapping
from aa import DistinguishedName as DN
from aa.pki.names.dn import reverse
from aa.pki.pem import der_of
from tests.support import pki
from tests.support.directories import POLICY, Contract, filled, on_each_directory, without
from tests.support.lab import CA
from tests.support.messages import MAIL, UNKNOWN, attribute, query, self_query
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, group, person
from tests.support.tools import DATA

SPELLINGS = json.loads((DATA / "dn-spellings.json").read_text(encoding="utf-8"))
STORED = "voPersonCertificateDN"
PHOTO = bytes(range(256))
MAPPINGS = {
    "dn": f'[[mapping]]\ntype = "attribute"\nattribute = "{STORED}"\n',
    "slash": '[[mapping]]\ntype = "attribute"\nattribute = "gridSubject"\nsyntax = "slash"\n',
    "windows": '[[mapping]]\ntype = "attribute"\nattribute = "altSecurityIdentities"\n',
    "gridmap": '[[mapping]]\ntype = "gridmap"\nfile = "grid-mapfile"\n',
}

pytest_generate_tests = on_each_directory


def parts(template):
    return f'[[mapping]]\ntype = "filter"\nfilter = "{template}"\nsuffix = "O=Parts,C=US"\n'


def registered(uid, *lifetimes, subject=None):
    dn = f"CN={uid},C=US"
    certificates = [der_of(pki.issue(subject or dn, days=days).certificate) for days in lifetimes]
    return person(uid, (STORED, dn), *(("userCertificate;binary", c) for c in certificates))


def claiming(uid, name, slash=None, windows=None):
    slash, windows = slash or name.slash_form(), windows or str(reverse(name))
    pairs = [(STORED, str(name)), ("gridSubject", slash)]
    alternative = ("altSecurityIdentities", f"X509:<I>C=US,CN=Test CA<S>{windows}")
    return person(uid, *pairs, alternative), f'"{slash}" {uid}\n'


def corpus():
    for number, case in enumerate(SPELLINGS["same"]):
        name = DN.from_der(base64.b64decode(case["der"]))
        yield claiming(f"same{number}", name, case["spellings"].get("openssl-slash"))
    for number, name in enumerate(dict.fromkeys(DN(one) for one, _ in SPELLINGS["different"])):
        yield claiming(f"different{number}", name)
    yield claiming(
        "windows",
        DN("E=w@example.org,CN=User\\, W,ST=Ohio,C=US"),
        "/C=US/ST=Ohio/CN=User, W/Email=w@example.org",
        'C=US,S=Ohio,CN="User, W",E=w@example.org',
    )


PEOPLE = "".join(
    [
        *(record for record, _ in corpus()),
        person("twin1", (STORED, "CN=Twin,C=US"), ("cn", "Twin")),
        person("twin2", (STORED, "cn=twin,c=us"), ("cn", "Twin")),
        *(person(f"crowd{n}", (STORED, "CN=Crowd,C=US")) for n in range(20)),
        person("outside", (STORED, "CN=Outside,C=US"), parent="dc=example,dc=org"),
        person("off", (STORED, "CN=Off,C=US"), ("voPersonStatus", "Suspended")),
        person("ad-off", (STORED, "CN=ad-off,C=US"), ("userAccountControl", "514")),
        person("ad-on", (STORED, "CN=ad-on,C=US"), ("userAccountControl", "512")),
        person("part", ("cn", "Part (One) *"), (STORED, "CN=Stored,O=Parts,C=US")),
        person("stored"),
        person(
            "options",
            (f"{STORED};scope-a", "CN=Scoped,C=US"),
            (f"{STORED};prior", "CN=Former,C=US"),
            ("mail;internal", "hidden@example.org"),
        ),
        person(
            "issued",
            (f"{STORED};scope-a", "CN=Issued,C=US"),
            ("voPersonCertificateIssuerDN;scope-a", "cn=test ca,c=us"),
            (f"{STORED};scope-b", "CN=Issued Elsewhere,C=US"),
            ("voPersonCertificateIssuerDN;scope-b", "CN=Other CA,C=US"),
        ),
        registered("valid", (-9, -8), (-1, 1)),
        registered("expired", (-9, -8)),
        registered("future", (1, 2)),
        registered("unrelated", (-9, -8), subject="CN=Someone Else,C=US"),
        person(
            "rich",
            (STORED, "CN=Rich,C=US"),
            ("jpegPhoto", PHOTO),
            ("description", "bell\x07"),
            ("description", "plain"),
            ("memberOf", f"cn=listed\\, too,{GROUPS}"),
            ("memberOf", "cn=elsewhere,dc=example,dc=org"),
        ),
        GROUPS_TOP,
        group("by-dn", ("member", f"UID=Rich, {BASE}")),
        group("by-uid", ("memberUid", "rich")),
        group("others", ("member", f"uid=stored,{BASE}"), ("memberUid", "stored")),
        group("elsewhere", ("member", f"uid=rich,{BASE}"), parent="dc=example,dc=org"),
    ]
)


@pytest.fixture(scope="module")
def directory(request, tmp_path_factory):
    with filled(request, tmp_path_factory, PEOPLE) as directory:
        yield directory


@pytest.fixture
def lab(tmp_path, directory):
    lab = Contract(tmp_path, directory)
    lab.write("grid-mapfile", "".join(entry for _, entry in corpus()))
    return lab


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_every_spelling_finds_the_same_principal(lab, mapping):
    lab.configure(MAPPINGS[mapping])
    for number, case in enumerate(SPELLINGS["same"]):
        for text in case["spellings"].values():
            assert lab.find(text) == f"same{number}", text
    assert lab.find('emailAddress=w@example.org, CN="User, W", ST=Ohio, C=US') == "windows"


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_no_different_name_finds_it(lab, mapping):
    lab.configure(MAPPINGS[mapping])
    for one, other in SPELLINGS["different"]:
        assert lab.find(one).startswith("different")
        assert lab.find(other) is None, other


@pytest.mark.parametrize("mapping", [*MAPPINGS.values(), parts("(uid={CN})")])
def test_filter_characters_in_a_dn_stay_text(lab, mapping):
    lab.configure(mapping)
    names = ["*", "st*", "x)(uid=stored", "*)(|(uid=*", "stored\\00", "\\5c2a"]
    for cn, suffix in product(names, ("O=Parts,C=US", "O=Example,C=US")):
        assert lab.find(f"CN={cn},{suffix}") is None
        assert lab.cause == "no entry matches"


@pytest.mark.parametrize("dn", ["CN=Twin,C=US", "CN=Crowd,C=US"])
def test_several_entries_are_an_error_that_no_later_mapping_settles(lab, dn):
    lab.write("grid-mapfile", f'"{dn}" stored')
    lab.configure(MAPPINGS["dn"] + MAPPINGS["gridmap"])
    assert lab.find(dn) is None
    assert lab.cause.startswith("several entries")


def test_mappings_are_tried_in_order(lab):
    attribute, by_parts = MAPPINGS["dn"], parts("(uid={CN})")
    lab.configure(attribute + by_parts)
    assert lab.find("CN=Stored,O=Parts,C=US") == "part"
    assert lab.find("CN=Rich,O=Parts,C=US") == "rich"
    lab.configure(by_parts + attribute)
    assert lab.find("CN=Stored,O=Parts,C=US") == "stored"


@pytest.mark.parametrize(
    "dn", ["CN=Outside,C=US", "2.5.4.97=x,C=US", "CN=,C=US", "CN=#0401ff,C=US"]
)
def test_names_outside_the_base_or_the_schema_match_nobody(lab, dn):
    assert lab.find(dn) is None


def test_the_subject_can_be_the_entrys_own_name(lab):
    lab.configure('filter = "(!(voPersonStatus=suspended))"\n[[mapping]]\ntype = "entry"')
    assert lab.find(DN(lab.directory.own(f"UID=Stored,{BASE}")).slash_form().upper()) == "stored"
    for name in ("uid=nobody", "uid=off", "2.5.4.97=x", "uid=*"):
        assert lab.find(f"{name},{BASE}") is None
    assert lab.find("uid=outside,dc=example,dc=org") is None


def test_a_filter_from_the_subjects_parts_works_only_under_its_suffix(lab):
    lab.configure(parts("(&(objectClass=account)(cn={CN}))") + parts("(|(uid={UID})(mail={UID}))"))
    assert lab.find("CN=part (one) *,OU=Any,O=Parts,C=US") == "part"
    assert lab.find("UID=stored@example.org,O=Parts,C=US") == "stored"
    for other in ("O=Other,C=US", "O=Parts,C=GB", "CN=Second,O=Parts,C=US", "OU=x\\,O=Parts,C=US"):
        assert lab.find(f"CN=Part (One) *,{other}") is None
    assert lab.find("CN=Twin,O=Parts,C=US") is None
    lab.configure(parts("(mail={E})"))
    assert lab.find("/C=US/O=Parts/CN=x/emailAddress=stored@example.org") == "stored"


def test_a_gridmap_line_must_come_down_to_one_entry(lab):
    lab.configure(MAPPINGS["gridmap"])
    lines = ['"/CN=one" gone,stored', '"/CN=two" rich, stored', '"/CN=pool" .stored', '"/CN=any" *']
    lab.write("grid-mapfile", "\n".join(["# comment", '"/vo/Role=x" .vo', *lines, "/CN=bare rich"]))
    found = [lab.find(f"/CN={cn}") for cn in ("one", "two", "pool", "any", "bare")]
    assert found == ["stored", None, None, None, "rich"]


@pytest.mark.parametrize(
    ("text", "enabled", "disabled"),
    [
        ("(!(voPersonStatus=suspended))", "valid", "off"),
        ("(!(VOPERSONSTATUS=*))", "valid", "off"),
        ("(&(mail=v*l*@example.org) (uid=*))", "valid", "off"),
        ("(!(userAccountControl:1.2.840.113556.1.4.803:=2))", "ad-on", "ad-off"),
        (f"(memberOf=CN=Listed\\5c, too, {GROUPS})", "rich", "off"),
    ],
)
def test_a_filter_leaves_out_disabled_accounts(lab, text, enabled, disabled):
    assert lab.find(f"CN={disabled},C=US") == disabled
    if lab.directory.lists_groups:
        text = text.replace("Listed\\5c, too", "By-DN")
    lab.configure(f"filter = '{text}'")
    assert lab.find(f"CN={enabled},C=US") == enabled
    assert lab.find(f"CN={disabled},C=US") is None


@without("samba")  # It has no attribute options.
def test_former_names_do_not_match_and_internal_values_are_not_released(lab):
    assert lab.find("CN=Scoped,C=US") == "options"
    assert lab.find("CN=Former,C=US") is None


def test_a_registered_certificate_must_be_valid_now(lab):
    assert lab.find("CN=valid,C=US") == "valid"
    assert lab.find("CN=unrelated,C=US") == "unrelated"
    for uid in ("expired", "future"):
        assert lab.find(f"CN={uid},C=US") is None
        assert "registered certificate" in lab.cause


def test_an_unreadable_certificate_fails_closed(lab):
    lab.configure('certificate_attribute = "jpegPhoto"')
    assert lab.find("CN=Rich,C=US") is None
    assert "cannot be read" in lab.cause


def test_binary_values_are_base64_and_unfit_text_is_left_out(lab, caplog):
    answer = lab.ask(query("CN=Rich,C=US"))
    photo = answer.one("//saml:AttributeValue[@xsi:type='xs:base64Binary']/text()")
    assert base64.b64decode(photo) == PHOTO
    assert answer.attributes["description"] == ["plain"]
    assert "a value of description that XML cannot carry" in caplog.text
    assert "bell" not in caplog.text


@pytest.mark.parametrize(
    ("search", "groups"),
    [
        ("", ["listed, too"]),
        (', filter = "(member={dn})"', ["by-dn"]),
        (', filter = "(|(member={dn})(memberUid={uid}))"', ["by-dn", "by-uid"]),
    ],
)
def test_groups_come_only_from_under_their_base(lab, search, groups):
    if lab.directory.lists_groups and not search:
        groups = ["by-dn"]
    lab.configure(f'[attributes.isMemberOf]\ngroups = {{ base = "{GROUPS}"{search} }}')
    assert sorted(lab.ask(query("CN=Rich,C=US")).attributes["isMemberOf"]) == groups


@without("samba")  # It has no attribute for the issuer; test_card_contract.py has its <I> form.
@pytest.mark.parametrize(
    ("mapping", "subject", "by_test_ca", "by_other_ca"),
    [
        ("dn", "CN=Issued,C=US", "Success", UNKNOWN),
        ("dn", "CN=Issued Elsewhere,C=US", UNKNOWN, "Success"),
        ("dn", "CN=Rich,C=US", "Success", "Success"),
        ("windows", "CN=a,O=Example,C=US", "Success", UNKNOWN),
    ],
)
def test_an_issuer_that_the_entry_names_must_match(lab, mapping, subject, by_test_ca, by_other_ca):
    other = pki.ca("CN=Other CA,C=US")
    lab.trust(other)
    lab.configure(MAPPINGS[mapping])
    for ca, status in ((CA, by_test_ca), (other, by_other_ca)):
        assert lab.ask(self_query(subject), tls=pki.issue(subject, ca)).status == status


def test_a_group_search_runs_only_if_the_answer_or_a_rule_needs_it(lab):
    def status(*names):
        return lab.ask(query("CN=Rich,C=US", asks="".join(map(attribute, names)))).status

    failing = f'base = "ou=absent,{GROUPS}", filter = "(member={{dn}})"'
    lab.configure(f"[attributes.isMemberOf]\ngroups = {{ {failing} }}")
    assert status(MAIL) == "Success"
    assert status(MAIL, "isMemberOf") == status() == "Responder"
    denial = '[[rule]]\nid = "no"\nrequesters = "*"\nprincipal.isMemberOf = "x"\ndeny = '
    for denied, expected in (("description", "Success"), ("mail", "Responder")):
        lab.write("policy.toml", f'{POLICY}{denial}"{denied}"')
        assert status(MAIL) == expected


def test_a_mapped_saml_attribute_identifies_the_entry_for_named_cas_only(lab):
    def status(*values, ca=CA, proxied=False):
        extension = pki.context(None, AttributeMapping("rdn", "2.5.4.3", MAIL, values))
        holder = pki.issue("CN=Short Lived", ca, extensions=[] if proxied else [extension])
        holder = pki.proxy(holder, more=[extension]) if proxied else holder
        answer = lab.ask(self_query("CN=Short Lived"), tls=holder)
        return answer.attributes.get("mail", answer.status)

    other = pki.ca("CN=Other CA,C=US")
    lab.trust(other)
    lab.configure(
        '[[mapping]]\ntype = "context"\nissuers = "CN=Test CA,C=US"\n'
        'saml_attribute = "mail"\nattribute = "mail"'
    )
    assert status("stored@example.org") == ["stored@example.org"]
    assert status("stored@example.org", ca=other) == UNKNOWN
    assert status("stored@example.org", proxied=True) == UNKNOWN
    assert status("stored@example.org", "rich@example.org") == UNKNOWN
    assert status("stored@*") == UNKNOWN
    assert lab.find("CN=Short Lived") is None
