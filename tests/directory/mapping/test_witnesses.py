"""Which entries show that a search for an identifier works."""

import pytest

from tests.support.directories import POLICY
from tests.support.identifiers import EMAIL, named
from tests.support.light_lab import LightLab
from tests.support.messages import UNKNOWN, query
from tests.support.reports import findings
from tests.support.slapd import BASE, Slapd, person


@pytest.mark.parametrize("key", ["attribute", "definition"])
def test_the_binds_own_entry_is_no_witness(tmp_path, cli, key):
    lab = LightLab(tmp_path / "site")
    lab.write("policy.toml", POLICY)
    lab.write("password", "test").chmod(0o600)
    people = "".join(person(uid, ("userPassword", "test")) for uid in ("blind", "sighted", "test1"))
    rights = (
        f'access to dn.children="{BASE}" by self read by dn.exact="uid=sighted,{BASE}" read '
        "by * auth\naccess to * by * read"
    )
    with Slapd(tmp_path / "slapd", people, options=rights) as slapd:
        for bind, expected in (("blind", ["Responder"] * 2), ("sighted", ["Success", UNKNOWN])):
            lab.configure(
                f'[directory]\nurl = "{slapd.url}"\nbase = "{BASE}"\n'
                f'bind_dn = "UID={bind}, {BASE}"\npassword_file = "password"\n'
                f'[[mapping]]\ntype = "identifier"\nformats = "{EMAIL}"\n{key} = "mail"\n'
            )
            asked = (named(f"{uid}@example.org", EMAIL) for uid in ("test1", "nobody"))
            assert [lab.ask(query(subject=name)).status for name in asked] == expected
            faults = [text for text in findings(cli, lab) if text.startswith("faults")]
            assert any("found by its own" in text for text in faults) == (bind == "blind")
