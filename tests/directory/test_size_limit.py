"""`aa check` warns before the index outgrows a server's size limit."""

import re

import pytest

from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, Slapd, group, person

LIFTED = "sizelimit size.prtotal=unlimited"


def entries(holders, others=0, groups=0):
    ldif = "".join(person(f"h{n}", ("voPersonCertificateDN", f"CN=h{n}")) for n in range(holders))
    ldif += "".join(person(f"o{n}") for n in range(others))
    return ldif + GROUPS_TOP + "".join(group(f"g{n}") for n in range(groups))


def about_mappings(cli, lab):
    return re.findall(r"aa.toml: mapping: (.*)", cli("check", lab.folder).output)


@pytest.mark.parametrize(
    ("options", "counts", "warning"),
    [
        ("", (399, 0, 0), None),
        ("", (400, 0, 0), "400 entries.*stops a list at 500, unless"),
        ("", (496, 10, 0), "496 entries.*the server stops a list at 500"),
        ("", (496, 0, 10), "496 entries.*the server stops a list at 500"),
        (LIFTED, (496, 10, 0), None),
        (LIFTED, (496, 0, 10), None),
        (LIFTED, (506, 0, 0), None),
        ("sizelimit 100", (79, 50, 0), None),
        ("sizelimit 100", (80, 50, 0), "80 entries.*the server stops a list at 100"),
        ("sizelimit 1000", (900, 200, 0), "900 entries.*the server stops a list at 1000"),
    ],
)
def test_a_limit_that_nears(cli, lab, tmp_path, options, counts, warning):
    with Slapd(tmp_path / "slapd", entries(*counts), options=options) as server:
        lab.configure(server.settings)
        found = about_mappings(cli, lab)
    assert len(found) == bool(warning)
    assert not warning or re.search(f"{warning}.*size.prtotal", found[0])


def test_each_server_and_each_base_has_its_own(cli, lab, tmp_path):
    ldif = entries(90, 20) + group("holder", ("voPersonCertificateDN", "CN=holder"))
    with (
        Slapd(tmp_path / "first", ldif) as first,
        Slapd(tmp_path / "second", ldif, options="sizelimit 100") as second,
    ):
        urls, bases = f'["{first.url}", "{second.url}"]', f'["{BASE}", "{GROUPS}"]'
        lab.configure(f"[directory]\nurl = {urls}\nbase = {bases}\n")
        [finding] = about_mappings(cli, lab)
    assert finding.startswith(f"{second.url}: 90 entries under {BASE} ")
