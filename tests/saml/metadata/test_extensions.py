"""A requester's display name."""

import pytest

from aa.base import xmltree
from aa.saml.metadata.requesters import read_requesters
from tests.support.federation import feed
from tests.support.messages import aggregate, entity


def named(ui=(), service=(), organization=()):
    def names(tag, pairs):
        return "".join(f'<{tag} xml:lang="{lang}">{text}</{tag}>' for lang, text in pairs)

    role, end = "</md:RoleDescriptor>", "</md:EntityDescriptor>"
    inner = (
        '<md:Extensions><ui:UIInfo xmlns:ui="urn:oasis:names:tc:SAML:metadata:ui">'
        f"{names('ui:DisplayName', ui)}</ui:UIInfo></md:Extensions>"
        f'<md:AttributeConsumingService index="1">{names("md:ServiceName", service)}'
        "</md:AttributeConsumingService>"
    )
    outer = names("md:OrganizationDisplayName", organization)
    document = entity().replace(role, inner + role)
    return document.replace(end, f"<md:Organization>{outer}</md:Organization>{end}")


@pytest.mark.parametrize(
    ("document", "name"),
    [
        (named(), None),
        (named([("sv", "Tjänst"), ("EN-gb", " A\n service ")], [("en", "B")]), "A service"),
        (named([("sv", "Tjänst")], [("en", "B")]), "Tjänst"),
        (named([("en", " ")], [("en", "B")], [("en", "C")]), "B"),
        (named(organization=[("en", "C" * 201)]), "C" * 200),
        (aggregate(named(), named([("en", "A")]), named([("en", "B")])), "A"),
    ],
    ids=["none", "English", "foreign", "blank", "long", "twins"],
)
def test_display_name(document, name):
    [requester], problems = read_requesters(xmltree.parse(document.encode()))
    assert (requester.name, problems) == (name, [])


def test_a_feeds_copy_keeps_the_name(lab, federation):
    federation.documents["/feed"] = feed(named([("en", "A")]))
    federation.refresh()
    assert [requester.name for requester in lab.authority.site.requesters.known()] == ["A"]
