"""Values that come in ranges, as from Windows."""

import pytest

from aa.directory.entries import Entry
from aa.directory.errors import DirectoryError
from aa.directory.ldap import ranges
from tests.support.ldap_mock import MockLdap, done, entry
from tests.support.messages import USER
from tests.support.slapd import BASE, GROUPS

DN = f"uid=a,{BASE}"


def windows(groups, meddle=lambda *part: part):
    def answer(base, asked):
        attributes = {"voPersonCertificateDN": [USER]} if base == BASE else {}
        for name in asked:
            kind, _, span = name.lower().partition(";range=")
            if kind == "memberof" and (span or len(groups) > 1500):
                start = int(span.partition("-")[0] or 0)
                end = "*" if start + 1500 >= len(groups) else start + 1499
                start, end, values = meddle(start, end, groups[start : start + 1500])
                attributes |= {} if span else {"memberOf": []}
                attributes |= {f"memberOf;range={start}-{end}": values} if values else {}
            elif kind == "memberof":
                attributes["memberOf"] = groups
        return [entry(DN, attributes), done()]

    return MockLdap(answer)


def many(count):
    return [f"cn=grid-{number},{GROUPS}" for number in range(count)]


def ask(lab, server):
    with server:
        lab.configure(
            f"[directory]\nurl = '{server.url}'\nbase = '{BASE}'\ntimeout_seconds = 20\n"
            f"[attributes.isMemberOf.groups]\nbase = '{GROUPS}'\n"
        )
        return lab.ask()


@pytest.mark.parametrize("count", [1500, 1501, 3000, 5000])
def test_all_ranges_are_read(lab, count):
    released = ask(lab, windows(many(count))).attributes["isMemberOf"]
    assert sorted(released) == sorted(f"grid-{number}" for number in range(count))


@pytest.mark.parametrize(
    ("at", "instead"),
    [
        (0, lambda values: (1, 1499, values[1:])),
        (0, lambda values: (0, "x", values)),
        (1500, lambda values: (1501, 2999, values[1:])),
        (1500, lambda values: (1500, 2999, values[1:])),
        (1500, lambda values: (0, 1499, values)),
        (3000, lambda _: (3000, "*", [])),
        (3000, lambda _: (3000, "*", many(1))),
    ],
)
def test_a_gap_or_a_repeat_is_no_answer(lab, at, instead):
    server = windows(many(3100), lambda *part: instead(part[2]) if part[0] == at else part)
    assert ask(lab, server).status == "Responder"
    assert "values of memberof" in lab.cause


@pytest.mark.parametrize("new", [[], [f"cn=other,{GROUPS}"], many(3102)[-2:]])
def test_a_change_between_two_ranges_is_no_answer(lab, new):
    groups = many(3100)

    def meddle(*part):
        if groups[0] == many(1)[0]:
            groups[:1] = new
        return part

    assert ask(lab, windows(groups, meddle)).status == "Responder"
    assert "changed while" in lab.cause


def test_the_limit_on_values(lab, monkeypatch):
    monkeypatch.setattr(ranges, "MAX_VALUES", 1600)
    assert ask(lab, windows(many(1600))).status == "Success"
    assert ask(lab, windows(many(1601))).status == "Responder"
    assert "more than 1600 values" in lab.cause


def completed(attributes):
    """The server gives the same attributes whatever range is asked for."""
    found = Entry(DN, dict(attributes))
    ranges.complete(found, lambda _: [Entry(DN, dict(attributes))])
    return found.attributes


@pytest.mark.parametrize(
    "attributes",
    [
        {"member;range=1-*": [b"b"]},
        {"member;range=0-*": []},
        {"member;range=0-*": [b"a"], "member": [b"b"]},
    ],
    ids=["a late start", "no values", "values outside it"],
)
def test_a_last_range_that_is_not_all_of_the_values_is_no_answer(attributes):
    assert completed({"member;range=0-*": [b"a"]}) == {"member": [b"a"]}
    with pytest.raises(DirectoryError, match="only a part"):
        completed(attributes)


def test_a_range_must_hold_as_many_values_as_it_says():
    def read(end):
        parts = {"0": {f"member;range=0-{end}": [b"a"]}, "1": {"member;range=1-*": [b"c"]}}
        found = Entry(DN, dict(parts["0"]))
        ranges.complete(found, lambda search: [Entry(DN, parts[search.attributes[0][-3]])])
        return found.values("member")

    assert read(0) == [b"a", b"c"]
    with pytest.raises(DirectoryError, match="only a part"):
        read(1)


def test_two_attributes_that_come_in_ranges_are_kept_apart():
    both = {"member;range=0-*": [b"a"], "owner;range=0-*": [b"b"]}
    assert completed(both) == {"member": [b"a"], "owner": [b"b"]}
