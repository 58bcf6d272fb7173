"""Which parts of a group filter stand for all of an Active Directory account's groups."""

import pytest

from aa.directory.filters import Compare, Junction, parse_filter
from aa.directory.ldap.active_directory import with_membership

GROUPS = Compare("objectSid", "=", "S-1-5-21-1-513")


@pytest.mark.parametrize(
    ("text", "replaced"),
    [
        ("(member={dn})", True),
        ("(Member:distinguishedNameMatch:={DN})", True),
        ("(owner={dn})", False),
        ("(member>={dn})", False),
        ("(member={manager})", False),
        ("(member=*)", False),
    ],
)
def test_only_a_test_for_the_account_as_a_member_is_replaced(text, replaced):
    leaf = parse_filter(text)
    expected = GROUPS if replaced else leaf
    assert with_membership(Junction("&", (leaf,)), GROUPS) == Junction("&", (expected,))
