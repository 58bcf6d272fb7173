"""`aa diff` reports just the difference between the answers of two sites drawn at random."""

from functools import cache
from random import Random

import pytest

from aa.diff.comparison import compare
from aa.diff.sides import SELF
from aa.pki.pem import der_of
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import CA
from tests.support.light_lab import LightLab
from tests.support.messages import MAIL, aggregate, attribute, entity, query, self_query
from tests.support.slapd import BASE, person

PEOPLE, REQUESTERS = range(4), [f"urn:sp:{n}" for n in range(3)]
ATTRIBUTES = ["mail", "sn", "isMemberOf", "pairwise-id"]
BY_UID = "urn:example:uid"


def subject(n, backwards=False):
    return f"O=Grid,CN=Test {n}" if backwards else f"CN=Test {n},O=Grid"


@cache
def card(name, days=(-1, 30)):
    return pki.issue(name, CA, days=days, private=pki.key("holder"))


def draw_person(random, n):
    groups = random.sample(["grid-a", "Grid-b", "payroll"], random.randrange(3))
    values = [("sn", random.choice("AB")), *(("isMemberOf", group) for group in groups)]
    values += [("isMemberOf;internal", "payroll")] * (random.random() < 0.2)
    if days := random.choice([None, None, (-1, 30), (-1, 30), (-2, -1)]):
        values.append(("userCertificate;binary", der_of(card(subject(n), days).certificate)))
    name = subject(n, backwards=random.random() < 0.2)
    return person(f"u{n}", ("voPersonCertificateDN", name), *values) * (random.random() < 0.9)


def draw_requester(random, n):
    category = attribute("http://macedir.org/entity-category", random.choice(["urn:a", "urn:b"]))
    wish = f'<md:RequestedAttribute Name="{MAIL}" isRequired="{random.randrange(2)}"/>'
    tier = attribute("urn:tier", random.choice("12"))
    described = entity(
        REQUESTERS[n],
        extensions=f"<mdattr:EntityAttributes>{category}{tier}</mdattr:EntityAttributes>",
        requests=wish * random.randrange(2),
    )
    group = aggregate(described, extra=f'Name="urn:group:{random.choice("12")}"')
    return group * (random.random() < 0.9 or n == 0)


def draw_rule(random, n):
    whom = random.choice(
        [
            'requesters = "*"',
            f"requesters = {random.sample(REQUESTERS, 2)}",
            f'requesters = "*"\nexcept_requesters = "{random.choice(REQUESTERS)}"',
            'entity_categories = "urn:a"',
            'entity_attributes."urn:tier" = "1"',
            'entity_groups = "urn:group:1"',
        ]
    )
    release = f"release = {random.sample(ATTRIBUTES, 2)}"
    what = random.choice(
        [
            f"self = true\n{release}",
            f"self = true\n{release}",
            f'{release}\nminimum_assurance = "urn:silver"',
            'release = "mail"\nonly_requested = true',
            'release = "mail"\nonly_required = true',
            'release = "isMemberOf"\nvalues.isMemberOf = "grid-*"',
            f'self = true\ndeny = "{random.choice(ATTRIBUTES)}"',
            'deny_values.isMemberOf = "*-b"',
        ]
    )
    condition = random.choice(["", "", 'principal.sn = "A"', 'principal.isMemberOf = "pay*"'])
    return f'[[rule]]\nid = "r{n}"\n{whom}\n{what}\n{condition}\n'


def draw_setting(random, n):
    by_uid = f'type = "identifier", attribute = "uid", formats = "{BY_UID}"'
    held = random.choice(["", f", requesters = {random.sample(REQUESTERS, 1)}"])
    return random.choice(
        [
            [
                f'attributes.pairwise-id = {{ source = "uid", pairwise.salt_file = "{s}" }}'
                for s in "ab"
            ],
            ["", 'attributes.mail.source = "uid"', 'attributes.mail.template = "{sn}@example.org"'],
            [
                f'mapping = [{{ type = "attribute" }}{more}]'
                for more in ("", f", {{ {by_uid}{held} }}")
            ],
        ][n]
    )


PARTS = {draw_person: len(PEOPLE), draw_requester: len(REQUESTERS), draw_rule: 5, draw_setting: 3}


def write(lab, parts):
    def drawn(draw):
        return "\n".join(parts[draw, n] for n in range(PARTS[draw]))

    issuer = CA.certificate.subject.rfc4514_string()
    lab.configure(
        'assurance.orders = [["urn:silver"]]\n'
        f'ca = [{{ subject = "{issuer}", floor = "urn:silver" }}]\n' + drawn(draw_setting)
    )
    lab.write("people.ldif", drawn(draw_person))
    lab.write("metadata/sp.xml", aggregate(drawn(draw_requester)))
    lab.write("policy.toml", drawn(draw_rule))
    for salt in "ab":
        lab.write(salt, salt * 32)


def answers(lab):
    """Each value that is released, with the entry, the way of asking and the asker."""
    found = set()
    for n in PEOPLE:
        by_uid = f'<saml:NameID Format="{BY_UID}">u{n}</saml:NameID>'
        names = subject(n), subject(n, backwards=True)
        asked = {(name, SELF): lab.ask(self_query(name), card(name)) for name in names}
        for requester in REQUESTERS:
            asked |= {(name, requester): lab.ask(query(name, issuer=requester)) for name in names}
            asked["uid", requester] = lab.ask(query(subject=by_uid, issuer=requester))
        found |= {
            (name, f"uid=u{n},{BASE}", asker, way, value)
            for (way, asker), answer in asked.items()
            for name, values in answer.attributes.items()
            for value in values
        }
    return found


@pytest.mark.parametrize("seed", range(30))
def test_the_diff_is_the_difference_between_real_answers(tmp_path, seed):
    random = Random(seed)
    old, new = LightLab(tmp_path / "old"), LightLab(tmp_path / "new")
    parts = {(draw, n): draw(random, n) for draw, count in PARTS.items() for n in range(count)}
    write(old, parts)
    redrawn = random.sample(list(parts), random.randint(2, 6))
    write(new, parts | {(draw, n): draw(random, n) for draw, n in redrawn})

    difference = compare(Site(old.folder), Site(new.folder), pki.now(), lambda _: None)
    reported, real = {}, {}
    for change in difference.changes:
        people, requesters = reported.setdefault((change.gained, change.attribute), (set(), set()))
        people |= change.people
        requesters |= change.requesters
    had, has = answers(old), answers(new)
    for item in had ^ has:
        people, requesters = real.setdefault((item in has, item[0]), (set(), set()))
        people.add(item[1])
        requesters.add(item[2])
    assert difference.not_compared == []
    assert reported == real
