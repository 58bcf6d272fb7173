"""Each selector releases and denies alike, wherever the metadata comes from."""

import json

import pytest

from aa import InputError
from aa.site.site import Site
from tests.support import pki
from tests.support.federation import ENTITY_PATH, feed, valid
from tests.support.lab import HOLDER
from tests.support.messages import MAIL, SP, aggregate, attribute, entity, self_query, signed
from tests.support.metadata import (
    ASSERTED,
    ENCRYPTED,
    ENTITY_CATEGORY,
    ENTITY_END,
    EXPIRED,
    REGISTERED,
    extensions,
    in_role,
)
from tests.support.policy import anyone, outcome, rules


def stating(*attributes):
    return f"<mdattr:EntityAttributes>{''.join(attributes)}</mdattr:EntityAttributes>"


def group(name, *entities):
    return aggregate(*entities, extra=f'Name="{name}"')


def wishing(required):
    service = (
        '<md:AttributeConsumingService index="1">'
        f'<md:RequestedAttribute Name="{MAIL}" {required}/></md:AttributeConsumingService>'
    )
    return entity().replace("</md:RoleDescriptor>", service + "</md:RoleDescriptor>")


def publish(lab, federation, source, document):
    if source == "file":
        lab.configure()
        lab.write("metadata/sp.xml", document)
    elif source == "feed":
        federation.documents["/feed"] = feed(document)
        federation.refresh()
    else:
        federation.configure("mdq = true", "/mdq")
        bare = document.startswith("<md:EntityDescriptor")
        own = document.replace("entityID=", valid() + " entityID=")
        answer = signed(own, pki.party("federation")) if bare else feed(document)
        federation.documents[ENTITY_PATH] = answer


def effects(lab, selector):
    """Whether the selector releases and whether it denies, by one rule that does both."""
    always = anyone('release = ["sn", "isMemberOf"]')
    both = f'{selector}\nrelease = "mail"\ndeny = "sn"'
    lab.follow("policy.toml", f'[[rule]]\nid = "a"\n{always}\n[[rule]]\nid = "b"\n{both}\n')
    answer = lab.ask()
    assert answer.status == "Success", lab.cause
    return "mail" in answer.attributes, "sn" not in answer.attributes


YES, NO, DOUBT = (True, True), (False, False), (False, True)
SOURCES = pytest.mark.parametrize("source", ["file", "feed", "MDQ"])
TAG = attribute("urn:tag", "a")
TAGGED = entity(extensions=stating(TAG))
BY_TAG, BY_GROUP = 'entity_attributes = { "urn:tag" = "a" }', 'entity_groups = "urn:group"'
SELECTORS = {
    'entity_attributes = { "urn:tag" = ["z", "a"] }': YES,
    'entity_attributes = { "urn:tag" = "A" }': NO,
    'entity_attributes = { "urn:tag" = "urn:one" }': NO,
    f'entity_attributes = {{ "urn:tag" = "a", "{ENTITY_CATEGORY}" = "urn:one" }}': YES,
    'entity_attributes = { "urn:tag" = "a", "urn:absent" = "a" }': NO,
    'all_entity_categories = ["urn:one", "urn:two"]': YES,
    'all_entity_categories = ["urn:one", "urn:three"]': NO,
    'requesters = "*"\nexcept_requesters = "urn:other"': YES,
    f'requesters = "*"\nexcept_requesters = ["urn:other", "{SP}"]': NO,
    f'{BY_TAG}\nexcept_requesters = "{SP}"': NO,
    f'{BY_TAG}\nrequesters = "urn:other"': NO,
    'entity_groups = "urn:elsewhere"\nentity_categories = "urn:three"': NO,
}


@SOURCES
def test_selectors(lab, federation, source):
    stated = stating(
        TAG, attribute(ENTITY_CATEGORY, "urn:one"), attribute(ENTITY_CATEGORY, "urn:two")
    )
    publish(lab, federation, source, entity(extensions=stated))
    assert {selector: effects(lab, selector) for selector in SELECTORS} == SELECTORS


@pytest.mark.parametrize("source", ["file", "feed"])
def test_every_enclosing_group_counts_and_no_other(lab, federation, source):
    inner = group(" inner ", entity()), group("beside", entity("urn:other"))
    publish(lab, federation, source, group("outer", *inner))
    found = [effects(lab, f'entity_groups = "{name}"') for name in ("outer", "inner", "beside")]
    assert found == [YES, YES, NO]


@pytest.mark.parametrize("source", ["file", "MDQ"])
def test_mdq_leaves_groups_in_doubt_and_check_says_so(lab, federation, cli, source):
    publish(lab, federation, source, entity())
    assert effects(lab, BY_GROUP) == (DOUBT if source == "MDQ" else NO)
    said = cli("check", lab.folder).output
    assert ("MDQ does not tell an entity's groups" in said) == (source == "MDQ")
    assert "no requester is known to be in the group urn:group" in said


@SOURCES
@pytest.mark.parametrize(("flag", "expected"), [(" 1 ", "released"), ("false", "withheld")])
def test_only_required(lab, federation, source, flag, expected):
    rules(lab, anyone('release = "sn"'), anyone('release = "mail"\nonly_required = true'))
    publish(lab, federation, source, wishing(f'isRequired="{flag}"'))
    assert outcome(lab) == expected


ODD = {
    "asserted": (entity(extensions=stating(ASSERTED.format(TAG))), DOUBT),
    "another asserted": (entity(extensions=stating(ASSERTED.format(attribute("urn:b", "a")))), NO),
    "markup": (entity(extensions=stating(TAG.replace(">a<", "><b>a</b><"))), DOUBT),
    "misplaced": (entity().replace(ENTITY_END, extensions(stating(TAG)) + ENTITY_END), YES),
    "in the role": (in_role(stating(TAG)), DOUBT),
    "unwrapped": (entity(extensions=TAG), DOUBT),
    "encrypted": (entity(extensions=stating(ENCRYPTED)), DOUBT),
    "inherited": (aggregate(entity(), extensions(stating(TAG))), YES),
    "in one twin": (aggregate(entity(), TAGGED), DOUBT),
    "in both twins": (aggregate(TAGGED, group("urn:group", TAGGED)), YES),
}


@pytest.mark.parametrize("case", ODD)
def test_an_attribute_in_doubt_denies_and_does_not_release(lab, federation, case):
    document, expected = ODD[case]
    publish(lab, federation, "feed", document)
    assert effects(lab, BY_TAG) == expected


def test_a_padded_name_denies_and_does_not_release(lab):
    described = entity(extensions=stating(attribute(ENTITY_CATEGORY, "urn:one")) + REGISTERED)
    lab.write("metadata/sp.xml", described)
    keys = {
        "requesters": SP,
        "entity_categories": "urn:one",
        "registration_authorities": "urn:abroad",
    }
    for key, name in keys.items():
        found = [effects(lab, f'{key} = "{text}"') for text in (name, f" {name} ", f" {name}x ")]
        assert found == [YES, DOUBT, NO], key


def test_an_exception_leaves_self_queries_in(lab):
    both = anyone(f'self = true\nexcept_requesters = "{SP}"\nrelease = "mail"')
    rules(lab, both, anyone('release = "sn"'))
    assert list(lab.ask().attributes) == ["sn"]
    assert list(lab.ask(self_query(), HOLDER).attributes) == ["mail"]


def test_an_entity_in_two_files_is_in_the_groups_of_both(lab):
    lab.write("metadata/sp.xml", group("urn:group", wishing('isRequired="true"')))
    lab.write("metadata/twin.xml", group("urn:second", wishing("")))
    assert [effects(lab, BY_GROUP), effects(lab, 'entity_groups = "urn:second"')] == [YES, YES]
    assert effects(lab, f"{BY_GROUP}\nonly_required = true") == (False, True)


def test_a_later_feed_keeps_an_expired_descriptions_traits_in_doubt(lab, federation):
    from_first = group("urn:group", entity(extra=EXPIRED, extensions=stating(TAG)))
    federation.documents |= {"/feed": feed(from_first), "/second": feed(entity())}
    url = f"http://127.0.0.1:{federation.port}/second"
    federation.configure(f'[[feed]]\nurl = "{url}"\ncertificate = "federation.crt"')
    for source in lab.authority.site.requesters.feeds:
        source.refresh(None, pki.now())
    found = [effects(lab, s) for s in (BY_GROUP, BY_TAG, 'entity_groups = "urn:elsewhere"')]
    assert found == [DOUBT, DOUBT, NO]


def test_a_copy_of_format_1_serves_and_its_silence_is_not_a_no(lab, federation):
    publish(lab, federation, "feed", entity())
    path = lab.authority.site.requesters.feeds[0].path()
    header, line = map(json.loads, path.read_text().splitlines())
    del line["traits"], line["name"]
    line |= {"categories": ["urn:one"], "registration_authority": None}
    path.write_text(f"{json.dumps(header | {'format': 1})}\n{json.dumps(line)}\n")
    selectors = BY_GROUP, BY_TAG, 'entity_categories = "urn:one"', 'entity_categories = "urn:two"'
    assert [effects(lab, selector) for selector in selectors] == [DOUBT, DOUBT, YES, NO]


@pytest.mark.parametrize(
    ("selector", "problem"),
    [
        ('except_requesters = "urn:a"', "narrows a selection"),
        ('self = true\nexcept_requesters = "urn:a"', "narrows a selection"),
        ('requesters = "*"\nexcept_requesters = "urn:*"', "not patterns"),
        ('entity_groups = "*"', "exact values"),
        ('entity_groups = " * "', "exact values"),
        ('all_entity_categories = "*"', "exact values"),
        ('requesters = "*"\nentity_attributes = {}', "entity_attributes"),
        ('requesters = "*"\nentity_attributes = { a = [] }', "entity_attributes"),
        ('requesters = "*"\nall_entity_categories = []', "all_entity_categories"),
    ],
)
def test_an_unclear_selector_is_refused(lab, selector, problem):
    rules(lab, f'{selector}\nrelease = "sn"')
    with pytest.raises(InputError, match=problem):
        Site(lab.folder)


def test_check_warns_of_a_misspelt_exception(lab, cli):
    rules(lab, anyone(f'except_requesters = ["{SP}", "urn:typo"]\nrelease = "sn"'))
    said = cli("check", lab.folder).output
    assert "no metadata describes urn:typo" in said
    assert f"no metadata describes {SP}" not in said
