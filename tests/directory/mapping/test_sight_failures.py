"""A search that fails while `Sight` is looking is no evidence that the bind can see."""

import pytest

from aa.directory.entries import Base, Entry
from aa.directory.errors import DirectoryError
from aa.directory.filters import ANYTHING
from aa.directory.ldap.connection import SearchNotAllowed
from aa.directory.ldap.schema import ServerSchema
from aa.directory.mapping.sight import Sight

BASE = "ou=people,dc=example,dc=org"


class OnlyTheBaseIsSearchable:
    """Each search of the subtree gives, or raises, the result that is set for it."""

    def __init__(self, by_attribute, listing):
        self._by_attribute, self._listing = by_attribute, listing

    def schema(self):
        return ServerSchema()

    def search(self, search):
        if not search.subtree:
            return [Entry(BASE, {})]
        result = self._listing if search.filter == ANYTHING else self._by_attribute
        if isinstance(result, Exception):
            raise result
        return result


def why_blind(by_attribute, listing):
    server = OnlyTheBaseIsSearchable(by_attribute, listing)
    return Sight(server, [Base.written(BASE)]).why_blind(["seeAlso"])


@pytest.mark.parametrize(
    ("by_attribute", "listing"),
    [
        (DirectoryError("timed out"), []),
        ([], DirectoryError("timed out")),
        ([], SearchNotAllowed("not indexed")),
    ],
)
def test_a_failed_search_is_a_refusal(by_attribute, listing):
    with pytest.raises(DirectoryError):
        why_blind(by_attribute, listing)


def test_the_base_tells_only_if_it_is_empty_or_the_server_forbids_the_search():
    assert why_blind([], []) is None
    assert why_blind(SearchNotAllowed("not indexed"), []) is None
    assert "may not search seeAlso" in why_blind([], [Entry(f"uid=test1,{BASE}", {})])
