import pytest

from aa.directory.entries import Entry
from aa.directory.errors import DirectoryError
from aa.directory.ldap.schema import ServerSchema

SYNTAX = "SYNTAX 1.3.6.1.4.1.1466.115.121.1"
DEFINITIONS = (
    f"( 1.1 NAME ( 'role' 'duty' ) {SYNTAX}.15 )",
    "( 1.2 NAME 'formerRole' SUP duty )",
    "( 1.3 NAME 'firstRole' SUP 1.2 )",
    f"( 1.4 NAME 'boss' {SYNTAX}.12 )",
    f"( 1.5 NAME 'age' {SYNTAX}.27 )",
)


@pytest.fixture
def schema():
    return ServerSchema(definition.encode() for definition in DEFINITIONS)


def test_only_a_dn_is_a_dn_and_only_a_number_a_number(schema):
    names = ["role", "boss", "age", "unknown"]
    assert list(filter(schema.is_dn, names)) == ["boss"]
    assert list(filter(schema.is_number, names)) == ["age"]
    assert list(filter(schema.knows, names)) == names[:3]


def test_subtypes_are_followed_to_the_end_and_by_any_name(schema):
    assert schema.subtypes("role") == {"formerrole", "firstrole"}
    assert schema.subtypes("boss") == set()
    assert ServerSchema().subtypes("postalAddress") == {"registeredaddress"}


def test_values_are_given_under_each_name_that_was_asked_for(schema):
    for asked in (("duty",), ("role", "duty"), ("role", "duty", "age")):
        assert schema.as_asked(Entry("", {"role": [b"a"]}), asked).values("duty") == [b"a"]
    with pytest.raises(DirectoryError, match="ask for it by that name"):
        ServerSchema().as_asked(Entry("", {"role": [b"a"]}), ("duty",))
