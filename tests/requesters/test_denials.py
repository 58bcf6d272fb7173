"""No oddity in metadata takes a requester out of a deny rule's reach."""

import errno
from pathlib import Path

import pytest

import aa
from aa.site.site import Site
from tests.support import pki
from tests.support.federation import ENTITY_PATH, feed
from tests.support.lab import CA, POLICY
from tests.support.messages import (
    DENIED,
    MAIL,
    SP,
    USER,
    aggregate,
    attribute,
    entity,
)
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
from tests.support.policy import outcome

DENIALS = """
[[rule]]
id = "by category"
entity_categories = ["urn:commercial"]
deny = ["mail"]

[[rule]]
id = "by registration"
registration_authorities = ["urn:abroad"]
deny = ["mail"]
"""


def category(name=ENTITY_CATEGORY, wrap="{}"):
    inner = wrap.format(attribute(name, "urn:commercial"))
    return f"<mdattr:EntityAttributes>{inner}</mdattr:EntityAttributes>"


@pytest.fixture
def lab(lab):
    lab.write("policy.toml", POLICY + DENIALS)
    return lab


DESCRIPTIONS = {
    "plain": (entity(), "released"),
    "category": (entity(extensions=category()), "withheld"),
    "padded name": (entity(extensions=category(f" {ENTITY_CATEGORY} ")), "withheld"),
    "after the role": (
        entity().replace(ENTITY_END, extensions(category()) + ENTITY_END),
        "withheld",
    ),
    "after the entities": (aggregate(entity(), extensions(category())), "withheld"),
    "second Extensions": (aggregate(extensions(""), extensions(REGISTERED), entity()), "withheld"),
    "category in the role": (in_role(category()), "withheld"),
    "something else in the role": (in_role(category("urn:a")), "released"),
    "registration in the role": (in_role(REGISTERED), "withheld"),
    "encrypted": (entity(extensions=category(wrap=ENCRYPTED)), "withheld"),
    "asserted category": (entity(extensions=category(wrap=ASSERTED)), DENIED),
    "something else asserted": (entity(extensions=category("urn:a", ASSERTED)), "released"),
    "padded registration": (entity(extensions=REGISTERED.replace("urn:", " urn:")), "withheld"),
    "two registrations": (
        entity(extensions=REGISTERED.replace("abroad", "a") + REGISTERED),
        DENIED,
    ),
    "blank registration": (
        aggregate(extensions(REGISTERED), entity(extensions="<mdrpi:RegistrationInfo/>")),
        DENIED,
    ),
    "unusable twin": (aggregate(entity(), entity(SP, "", extensions=category())), DENIED),
}


@pytest.mark.parametrize("case", DESCRIPTIONS)
def test_an_odd_description_does_not_escape_a_denial(lab, case):
    document, expected = DESCRIPTIONS[case]
    lab.write("metadata/sp.xml", document)
    assert outcome(lab) == expected


def test_a_description_that_one_file_leaves_out_is_not_taken_from_another(lab):
    lab.write("metadata/new.xml", entity(extra='validUntil="soon"', extensions=category()))
    assert outcome(lab) == DENIED
    assert "left out" in lab.cause


def test_a_padded_default_service_is_still_the_default(lab):
    def service(name, extra):
        return (
            f'<md:AttributeConsumingService index="1" {extra}><md:RequestedAttribute'
            f' Name="{name}"/></md:AttributeConsumingService>'
        )

    services = service(MAIL, "") + service("urn:a", 'isDefault=" true "')
    end = "</md:RoleDescriptor>"
    lab.write("metadata/sp.xml", entity().replace(end, services + end))
    [requester] = Site(lab.folder).requesters.known()
    assert [wish.name for wish in requester.requested] == ["urn:a"]


def two_feeds(lab, federation, first, second, mdq=False):
    tables = [
        f'[[feed]]\nurl = "http://127.0.0.1:{federation.port}/{name}"\n'
        f'certificate = "federation.crt"\nmdq = {str(mdq).lower()}\n'
        for name in ("first", "second")
    ]
    lab.configure("".join(tables))
    sources = lab.authority.site.requesters.feeds
    for source, name, document in zip(sources, ("/first", "/second"), (first, second), strict=True):
        if document and mdq:
            federation.documents[ENTITY_PATH.replace("/mdq", name)] = feed(document)
        elif document:
            federation.documents[name] = feed(document)
            source.refresh(None, pki.now())
    lab.notice()


FEEDS = {
    "not in the first": (entity("urn:other"), entity(), "released"),
    "in both": (entity(extensions=category()), entity(), "withheld"),
    "left out": (entity(SP, "", extensions=category()), entity(), DENIED),
    "unusable twin": (entity() + entity(SP, "", extensions=category()), entity(), DENIED),
    "category expired": (entity(extra=EXPIRED, extensions=category()), entity(), "withheld"),
    "registration expired": (entity(extra=EXPIRED, extensions=REGISTERED), entity(), "withheld"),
    "plain expired": (entity(extra=EXPIRED), entity(), "released"),
    "mirrored": (
        entity(extra=EXPIRED, extensions=category()),
        entity(extensions=category()),
        "withheld",
    ),
}


@pytest.mark.parametrize("mdq", [False, True], ids=["aggregates", "MDQ"])
@pytest.mark.parametrize("case", FEEDS)
def test_a_later_feed_does_not_lift_a_denial(lab, federation, case, mdq):
    first, second, expected = FEEDS[case]
    two_feeds(lab, federation, first, second, mdq)
    assert [outcome(lab), outcome(lab)] == [expected] * 2


def test_a_later_feed_does_not_stand_in_for_one_without_a_copy(lab, federation):
    two_feeds(lab, federation, None, entity())
    assert outcome(lab) == DENIED
    assert "/first may describe this requester" in lab.cause


def first_service_fails(lab, federation, second):
    lab.now = pki.now()
    two_feeds(lab, federation, None, second, mdq=True)
    federation.failing = "/first"


@pytest.mark.parametrize(
    ("denials", "second", "expected"),
    [
        ("", entity(), "released"),
        (DENIALS, entity(), "withheld"),
        (DENIALS, entity(extensions=category()), "withheld"),
        (DENIALS, entity(extensions=category() + REGISTERED), "withheld"),
        (DENIALS.replace("deny =", 'requesters = "urn:other"\ndeny ='), entity(), "released"),
    ],
    ids=["no denial", "both lacking", "one lacking", "neither lacking", "another's denials"],
)
def test_a_second_mdq_service_stands_in_and_lifts_no_denial(
    lab,
    federation,
    cli,
    denials,
    second,
    expected,
):
    lab.write("policy.toml", POLICY + denials)
    first_service_fails(lab, federation, second)
    explained = cli("explain", lab.folder, "--requester", SP, "--subject", USER)
    assert explained.exit_code == 0
    assert ("the rule denies it" in explained.output) == (expected == "withheld")
    assert [outcome(lab), outcome(lab)] == [expected] * 2


@pytest.mark.parametrize(("readable", "expected"), [(True, "released"), (False, "withheld")])
def test_an_mdq_answer_that_cannot_be_read_back_is_no_miss(
    lab, federation, monkeypatch, readable, expected
):
    two_feeds(lab, federation, entity(), entity(), mdq=True)
    unreadable = None if readable else lab.authority.site.requesters.feeds[0].path(SP)
    plain_open = Path.open

    def open_unless_unreadable(path, *arguments, **options):
        if path == unreadable:
            raise OSError(errno.EMFILE, "Too many open files")
        return plain_open(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_unless_unreadable)
    assert [outcome(lab), outcome(lab)] == [expected] * 2


def test_the_first_mdq_service_takes_over_when_it_is_back(lab, federation, breaker_clock):
    lab.write("policy.toml", POLICY)
    first_service_fails(lab, federation, entity())
    assert [outcome(lab), outcome(lab)] == ["released"] * 2
    assert [status for _, status in federation.requests] == [503, 200]
    federation.failing = None
    federation.documents[ENTITY_PATH.replace("/mdq", "/first")] = feed(entity(SP, ""))
    breaker_clock.seconds += 1
    assert outcome(lab) == DENIED
    assert "/first was left out: it has no signing key" in lab.cause


def test_a_miss_of_a_real_entity_is_kept_but_not_past_a_restart(lab, federation):
    two_feeds(lab, federation, None, entity(), mdq=True)
    assert outcome(lab) == "released"
    federation.failing = "/first"
    lab.authority.site.requesters._mdq_services[0]._misses.clear()
    assert outcome(lab) == "released"
    assert [status for _, status in federation.requests] == [404, 200]
    lab._authority = None
    assert outcome(lab) == "withheld"
    assert federation.requests[-1][1] == 503


def test_a_link_to_a_missing_folder_is_not_an_empty_folder(lab):
    folder = lab.folder / "trust"
    folder.rename(lab.folder / "volume")
    assert outcome(lab) == "released"
    folder.symlink_to("unmounted")
    with pytest.raises(aa.InputError, match="trust: No such file"):
        Site(lab.folder)


def test_the_client_trusts_no_authority_that_has_an_unreadable_twin(lab):
    own = lab.metadata().read_text().partition("?>")[2]
    twin = own.replace("entityID=", 'validUntil="soon" entityID=')
    aa.Verifier(aggregate(own, own).encode())
    with pytest.raises(aa.InputError, match="describes no"):
        aa.Verifier(aggregate(own, twin).encode())


NODE = pki.issue("CN=node", CA)
LISTED = f'\n[requesters."{SP}"]\nsubject = "CN=node"\n'


def listed_outcome(lab, cli):
    """`aa explain` must agree with the answer."""
    explained = cli("explain", lab.folder, "--requester", SP, "--subject", USER)
    answer = lab.ask(tls=NODE)
    assert answer.status == "Success"
    assert ("mail" not in answer.attributes) == ("the rule denies it" in explained.output)
    return "released" if "mail" in answer.attributes else "withheld"


@pytest.mark.parametrize("source", ["file", "aggregate", "MDQ"])
@pytest.mark.parametrize(
    ("description", "expected"),
    [
        (entity(), "released"),
        (entity("urn:other", extensions=category()), "released"),
        (entity(extensions=category()), "withheld"),
        (entity(extensions=REGISTERED), "withheld"),
        (entity(extra=EXPIRED, extensions=category()), "withheld"),
        (entity(SP, "", extensions=category()), "withheld"),
    ],
    ids=["plain", "another's", "category", "registration", "expired", "left out"],
)
def test_a_listed_service_is_denied_by_its_metadata(
    lab, federation, cli, source, description, expected
):
    if source == "file":
        lab.configure(LISTED)
        lab.write("metadata/sp.xml", description)
    elif source == "aggregate":
        federation.configure(LISTED)
        federation.documents["/feed"] = feed(description)
        federation.refresh()
    else:
        federation.configure("mdq = true" + LISTED, "/mdq/")
        federation.documents[ENTITY_PATH] = feed(description)
    assert listed_outcome(lab, cli) == expected


@pytest.mark.parametrize("settings", ["", "mdq = true"])
@pytest.mark.parametrize(("denials", "expected"), [(DENIALS, "withheld"), ("", "released")])
def test_a_listed_service_while_a_feed_cannot_tell(
    lab, federation, cli, settings, denials, expected
):
    lab.write("policy.toml", POLICY + denials)
    federation.configure(settings + LISTED)
    federation.down = True
    assert listed_outcome(lab, cli) == expected
    assert bool(federation.requests) == bool(denials)


def test_metadata_releases_nothing_to_a_listed_service(lab):
    lab.write("policy.toml", DENIALS.replace("deny =", "release ="))
    lab.write("metadata/sp.xml", entity(extensions=category()))
    assert outcome(lab) == "released"
    lab.configure(LISTED)
    assert lab.ask(tls=NODE).status == DENIED


@pytest.mark.parametrize("listed", [False, True])
def test_a_new_file_that_cannot_be_read_may_describe_anyone(lab, federation, listed):
    def gets_mail():
        answer = lab.ask(tls=NODE) if listed else lab.ask()
        assert answer.status == "Success"
        return "mail" in answer.attributes

    federation.configure(LISTED if listed else "")
    federation.refresh()
    assert gets_mail()
    assert lab.follow("metadata/new.xml", entity(extensions=category())[:-9])
    assert not gets_mail()
    assert not lab.follow("metadata/new.xml", entity("urn:other"))
    assert gets_mail()
    # This time its last good content is known.
    assert lab.follow("metadata/new.xml", "<broken")
    assert gets_mail()
