"""A name whose Format does not say that it is a DN."""

from base64 import b32encode, b64encode
from random import Random

import pytest

from aa.saml.uris import UNSPECIFIED_NAME
from tests.support.light_lab import LightLab
from tests.support.lookups import ON, post
from tests.support.messages import UNKNOWN, UNSUPPORTED, USER, query

RAW = [Random(seed).randbytes(size) for seed in range(10) for size in (16, 20, 32)]
NO_DNS = [
    *(b64encode(raw).decode() for raw in RAW),
    *(b32encode(RAW[0]).decode() + scope for scope in ("", "@example.org")),
    *("CN=", "organizationalUnitName==", "/CN==", "key=value", "test1"),
]


@pytest.mark.parametrize("kind", [None, UNSPECIFIED_NAME, "look-up"])
def test_it_is_a_dn_only_if_a_part_has_a_known_type_and_a_value(tmp_path, kind):
    lab = LightLab(tmp_path / "site")
    lab.configure(ON)

    def status(text):
        if kind == "look-up":
            return post(lab, subject=text)[1].get("status", "Success")
        named = f' Format="{kind}"' if kind else ""
        return lab.ask(query(subject=f"<saml:NameID{named}>{text}</saml:NameID>")).status

    assert {status(text) for text in NO_DNS} == {UNSUPPORTED}
    assert {status(text) for text in ("CN=a", "key=value,2.5.4.3=a", "/CN=a")} == {UNKNOWN}
    assert status(USER) == "Success"
    assert lab.ask(query("key=value")).status == UNKNOWN
