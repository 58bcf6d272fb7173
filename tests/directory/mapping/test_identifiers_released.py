"""UnknownPrincipal closes accounts, so an active account's identifier must never get it."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aa import InputError
from aa.check.findings import FAULT
from aa.check.site import examine
from aa.directory.mapping import name_index
from aa.saml.uris import PERSISTENT, UNSPECIFIED_NAME
from aa.site.site import Site
from tests.support import pki
from tests.support.directories import POLICY, found
from tests.support.identifiers import EMAIL, EPPN, named
from tests.support.light_lab import LightLab
from tests.support.messages import SP, query
from tests.support.page import Page
from tests.support.slapd import BASE, Slapd, person

GUESTS = "ou=guests,dc=example,dc=org"
PAIRWISE_ID = "urn:oasis:names:tc:SAML:attribute:pairwise-id"
UIDS = {"test1": BASE, "Test2": BASE, "test3": GUESTS, "test4": GUESTS}
PEOPLE = f"dn: {GUESTS}\nobjectClass: organizationalUnit\n\n" + "".join(
    person(
        uid,
        ("voPersonCertificateDN", f"CN={uid},C=US"),
        ("title", f"É{uid}"),
        # One person's stored name is not the one that is made from the uid.
        ("eduPersonPrincipalName", f"{uid.replace('4', 'four')}@example.org"),
        parent=parent,
    )
    for uid, parent in UIDS.items()
)
# Each bind has other rights.
RIGHTS = {
    "all": "",
    "blind": f'dn.children="{GUESTS}" by dn.exact="cn=blind,{BASE}" none',
    "seeker": f'attrs=uid,eduPersonPrincipalName by dn.exact="cn=seeker,{BASE}" search',
    "reader": f'dn.children="{GUESTS}" attrs=uid,mail by dn.exact="cn=reader,{BASE}" =r',
    "partial": f'dn.children="{GUESTS}" attrs=eduPersonPrincipalName '
    f'by dn.exact="cn=partial,{BASE}" none',
    "limited": "",
}
BINDS = "".join(
    f"dn: cn={name},{BASE}\nobjectClass: person\nsn: test\nuserPassword: test\n\n"
    for name in RIGHTS
)
ACCESS = "".join(f"access to {rule} by * break\n" for rule in RIGHTS.values() if rule)
SALTED = 'source = "uid", pairwise = { salt_file = "salt" }'
# A definition, and the Format of its values.
DEFINITIONS = [
    ("eduPersonPrincipalName", "", EPPN),
    ("eduPersonPrincipalName", 'source = "uid", scope = "example.org"', EPPN),
    ("eduPersonPrincipalName", 'template = "{uid}@example.org", lower_case = true', EPPN),
    ("eduPersonPrincipalName", 'source = "title", lower_case = true, scope = "example.org"', EPPN),
    ("mail", "", EMAIL),
    ("mail", """source = "uid", match = 'test(.)', template = "t{value}@example.org\"""", EMAIL),
    ("eduPersonTargetedID", SALTED, PERSISTENT),
    ("pairwise-id", SALTED, PAIRWISE_ID),
]


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    options = f"{ACCESS}access to * by * read"
    slapd = Slapd(tmp_path_factory.mktemp("slapd"), PEOPLE + BINDS, options=options)
    with slapd.config.open("a") as config:
        config.write(f'limits dn.exact="cn=limited,{BASE}" size=1\n')
    with slapd:
        yield slapd


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = LightLab(tmp_path_factory.mktemp("site"))
    for name, secret in (("salt", "5a" * 16), ("password", "test")):
        lab.write(name, secret).chmod(0o600)
    return lab


def configure(lab, slapd, name, recipe, kind, key, bind="all"):
    lab.configure(
        f'[directory]\nurl = "{slapd.url}"\nbase = ["{BASE}", "{GUESTS}"]\n'
        f'bind_dn = "cn={bind},{BASE}"\npassword_file = "password"\n'
        f'[[mapping]]\ntype = "attribute"\n'
        f'[[mapping]]\ntype = "identifier"\nformats = "{kind}"\n{key}\nrequesters = "{SP}"\n'
        f"[attributes]\n{name} = {{ {recipe} }}\n"
    )
    lab.write("policy.toml", f'[[rule]]\nid = "all"\nrequesters = "*"\nrelease = "{name}"')


def given_to_the_service(lab):
    answers = (lab.ask(query(f"CN={uid},C=US")) for uid in UIDS)
    values = "//saml:AttributeValue//text()"
    return [value for answer in answers for value in answer.all(values)]


def status(lab, value, kind):
    subject = named(value, kind).replace(' Format="None"', "")
    return lab.ask(query(subject=subject)).status.removeprefix("Requester/")


def faults(lab):
    return [text for level, text in examine(Site(lab.folder), pki.now()) if level == FAULT]


@settings(max_examples=100)
@given(
    definition=st.sampled_from(DEFINITIONS),
    attribute=st.sampled_from([None, None, "uid", "mail", "eduPersonPrincipalName"]),
    bind=st.sampled_from(["all", *RIGHTS]),
)
def test_a_released_identifier_is_never_unknown_unless_check_fails(
    lab, slapd, definition, attribute, bind
):
    name, recipe, kind = definition
    key = f'attribute = "{attribute}"' if attribute else f'definition = "{name}"'
    configure(lab, slapd, name, recipe, kind, key, bind)
    values = given_to_the_service(lab)
    statuses = {status(lab, v, k) for v in values for k in (kind, None, UNSPECIFIED_NAME, "urn:x")}
    if "UnknownPrincipal" in statuses:
        assert any("aa.toml: mapping (identifier" in fault for fault in faults(lab))
    if bind == "all" and attribute is None:
        assert (len(values) > 2, statuses) == (True, {"Success", "RequestUnsupported"})
        assert (status(lab, "nobody@example.org", kind), faults(lab)) == ("UnknownPrincipal", [])


@pytest.mark.parametrize("kind", [EPPN, UNSPECIFIED_NAME])
def test_check_names_the_mapping_and_the_cure(lab, slapd, kind):
    configure(lab, slapd, *DEFINITIONS[1][:2], kind, 'attribute = "uid"')
    assert status(lab, "test1@example.org", kind) == "UnknownPrincipal"
    [fault] = faults(lab)
    assert "(identifier uid)" in fault and 'definition = "eduPersonPrincipalName"' in fault
    configure(lab, slapd, *DEFINITIONS[1], 'definition = "eduPersonPrincipalName"')
    assert [status(lab, v, EPPN) for v in ("TEST1@example.org", "test1")] == [
        "Success",
        "UnknownPrincipal",
    ]


@pytest.mark.parametrize("key", ["attribute", "definition"])
@pytest.mark.parametrize("bind", ["blind", "partial"])
def test_each_base_needs_a_witness(lab, slapd, key, bind):
    configure(lab, slapd, *DEFINITIONS[0], f'{key} = "eduPersonPrincipalName"', bind)
    assert status(lab, "test3@example.org", EPPN) == "Responder"
    assert any(GUESTS in fault for fault in faults(lab))
    if bind == "blind":
        assert lab.ask(query("CN=test3,C=US")).status == "Responder"


@pytest.mark.parametrize(
    ("gone", "meanwhile"), [(1, "UnknownPrincipal"), (2, "UnknownPrincipal"), (3, "Responder")]
)
def test_an_index_that_has_shrunk_is_no_evidence_for_a_while(
    tmp_path, monkeypatch, gone, meanwhile
):
    lab = LightLab(tmp_path / "site")
    lab.write("policy.toml", POLICY)
    with Slapd(tmp_path / "slapd", "".join(person(f"test{n}") for n in range(20))) as slapd:
        by_mail = f'[[mapping]]\ntype = "identifier"\nformats = "{EMAIL}"\ndefinition = "mail"'
        lab.configure(slapd.settings + by_mail)
        lab.authority.site.directory.indexer.refresh()
        for n in range(gone):  # One at a time, so that no single pass loses a tenth.
            slapd.modify(f"dn: uid=test{n},{BASE}\nchangetype: delete\n")
            lab.authority.site.directory.indexer.refresh()
        asked = ("test0@example.org", "test19@example.org")
        assert [status(lab, value, EMAIL) for value in asked] == [meanwhile, "Success"]
        monkeypatch.setattr(name_index, "SHRUNK_SECONDS", 0)
        lab.authority.site.directory.indexer.refresh()
        assert [status(lab, value, EMAIL) for value in asked] == ["UnknownPrincipal", "Success"]


def test_a_definition_works_in_a_file_and_for_the_page_diff_and_audit(tmp_path, cli):
    by_eppn = f"""[[mapping]]
        type = "attribute"
        [[mapping]]
        type = "identifier"
        formats = "{EPPN}"
        definition = "eduPersonPrincipalName"
        [attributes]
        eduPersonPrincipalName = {{ source = "uid", scope = "example.org" }}
    """
    old, new = (LightLab(tmp_path / name) for name in ("old", "new"))
    for lab in (old, new):
        lab.write("policy.toml", POLICY)
        # Only a certificate tells these two apart, so a service needs the identifier.
        people = (lab.folder / "people.ldif").read_text()
        subject = people.rpartition(": ")[2].strip()
        twin = ("voPersonCertificateDN", subject), ("voPersonCertificateIssuerDN", "CN=x")
        lab.write("people.ldif", people + "\n" + person("twin", *twin))
    new.configure(by_eppn)
    assert found(new.ask(query(subject=named("test1@example.org")))) == "test1"
    assert Page(new).services[SP]["mail"] == ["test1@example.org"]
    assert "test1@example.org" in cli("diff", old.folder, new.folder).stdout
    assert f"{SP}  test1@" in cli("audit", new.folder, "--subject", "test1@example.org").stdout


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ("", "either attribute"),
        ('attribute = "uid"\ndefinition = "mail"', "either attribute"),
        ('definition = "mial"', "unknown attribute mial"),
        ('definition = "o"\n[attributes.o]\nvalues = "Grid"', "people would share it"),
        (f'definition = "pairwise-id"\n[attributes]\npairwise-id = {{ {SALTED} }}', "requesters"),
    ],
)
def test_bad_settings(lab, keys, problem):
    lab.write("policy.toml", POLICY)
    lab.configure(f'[[mapping]]\ntype = "identifier"\nformats = "{EPPN}"\n{keys}')
    with pytest.raises(InputError, match=problem):
        Site(lab.folder)
