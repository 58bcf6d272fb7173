"""A filter goes to the server as ldap3 would send it."""

import pytest
from ldap3.operation import search as theirs
from ldap3.utils.asn1 import encode

from aa.directory.entries import Search
from aa.directory.filters import parse_filter
from aa.directory.ldap.ber import search_request


@pytest.mark.parametrize(
    "text",
    [
        *("(a=b)", "(a>=b)", "(a<=b)", "(a~=b)", "(a=*)", "(a=b*)", "(a=*b)", "(a=b*c*d)"),
        *("(a:1.2.3:=b)", "(a:dn:1.2.3:=b)", "(&(a=b)(|(c=d)(!(e=f))))"),
    ],
)
def test_a_filter_is_encoded_as_it_was_written(text):
    tree = theirs.parse_filter(text, None, True, True, None, False)
    expected = encode(theirs.compile_filter(tree.elements[0]))
    assert expected in search_request(1, Search(None, parse_filter(text), (), 1))
