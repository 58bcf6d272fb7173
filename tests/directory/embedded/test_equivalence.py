"""The embedded directory and slapd release the same, and what the generated data says."""

import random

from tests.support.lab import Lab
from tests.support.messages import UNKNOWN, query
from tests.support.slapd import BASE, GROUPS, GROUPS_TOP, TOP, Slapd, group, line

ODDITIES = ["\u00a0", "  ", "\\,", "\\+", "\\\\", "(", ")", "*", "é", "e\u0301", "\uff37", "=", "/"]
FILTERS = {
    "(objectClass=*)": lambda p: True,
    "(!(voPersonStatus=OFF))": lambda p: not p["off"],
    "(!(userAccountControl:1.2.840.113556.1.4.803:=2))": lambda p: not p["flagged"],
    "(&(userid=u*)(!(|(voPersonStatus=*)(userAccountControl=514))))": lambda p: (
        not (p["off"] or p["flagged"])
    ),
}
SEARCHES = {
    "": lambda p: p["memberOf"],
    "(member={dn})": lambda p: p["member"],
    "(&(objectClass=device)(memberUid={userid}))": lambda p: p["memberUid"],
    "(|(member={dn})(description={employeeNumber}))": lambda p: p["member"] | p["description"],
}
NAMES = ["red", "green", "blue"]


def generate(rng, number):
    def odd():
        return "x".join(["t", *rng.sample(ODDITIES, rng.randint(0, 4)), str(number)])

    numbered = rng.random() < 0.5
    person = {
        key: set(rng.sample(NAMES, rng.randint(0, 2)))
        for key in ("memberOf", "member", "memberUid", "description")
    }
    return person | {
        "uid": f"u{number}",
        "rdn": odd(),
        "subject": f"CN={odd()},C=US",
        "off": rng.random() < 0.2,
        "flagged": rng.random() < 0.2,
        "numbered": numbered,
        "description": person["description"] if numbered else set(),
        "title": rng.choice([None, "title", "TITLE", "title;lang-sv"]),
    }


def ldif(people):
    def dn(p):
        return f"cn={p['rdn']},{BASE}"

    records = [GROUPS_TOP]
    for p in people:
        pairs = [
            ("dn", dn(p)),
            ("objectClass", "account"),
            ("objectClass", "extensibleObject"),
            ("uid", p["uid"]),
            ("mail", f"{p['uid']}@example.org"),
            ("voPersonCertificateDN", p["subject"]),
            ("userAccountControl", "514" if p["flagged"] else "512"),
            *[("voPersonStatus", "Off")] * p["off"],
            *[("employeeNumber", f"({p['uid']})*")] * p["numbered"],
            *[(p["title"], "Guest")] * bool(p["title"]),
            *(("memberOf", f"CN={name}, {GROUPS.upper()}") for name in sorted(p["memberOf"])),
        ]
        records.append("".join(line(*pair) for pair in pairs) + "\n")
    for name in NAMES:
        pairs = [
            (key, value)
            for p in people
            for key, value in (
                ("member", dn(p)),
                ("memberUid", p["uid"]),
                ("description", f"({p['uid']})*"),
            )
            if name in p[key]
        ]
        records.append(group(name, *pairs))
    return "".join(records)


def released(lab, subject):
    answer = lab.ask(query(subject))
    if answer.status != "Success":
        return answer.status
    return {name: set(values) for name, values in answer.attributes.items()}


def test_both_directories_release_what_the_data_says(tmp_path):
    rng = random.Random(9)
    people = [generate(rng, number) for number in range(60)]
    embedded, served = Lab(tmp_path / "embedded"), Lab(tmp_path / "served")
    embedded.write("people.ldif", TOP + ldif(people))
    rule = "[[rule]]\nid = '{}'\nrequesters = '*'\n{}\n".format
    with Slapd(tmp_path / "slapd", ldif(people)) as slapd:
        for text, search in ((text, search) for text in FILTERS for search in SEARCHES):
            barred, hidden = rng.choices(NAMES, k=2)
            for lab, head in (
                (embedded, f"[directory]\nbase = '{BASE}'\n"),
                (served, slapd.settings),
            ):
                table = f"[attributes.isMemberOf.groups]\nbase = '{GROUPS}'\n"
                lab.configure(
                    f"{head}filter = '{text}'\n{table}" + f"filter = '{search}'" * bool(search)
                )
                lab.write(
                    "policy.toml",
                    rule("r", "release = ['uid', 'mail', 'isMemberOf']")
                    + rule("g", f"principal.isMemberOf = '{barred.upper()}'\ndeny = 'mail'")
                    + rule("t", f"principal.title = 'g*'\ndeny_values.isMemberOf = '{hidden}'"),
                )
            for p in rng.sample(people, 8):
                groups = SEARCHES[search](p)
                values = {
                    "uid": {p["uid"]},
                    "mail": set() if barred in groups else {f"{p['uid']}@example.org"},
                    "isMemberOf": groups - {hidden} if p["title"] else groups,
                }
                expected = {k: v for k, v in values.items() if v} if FILTERS[text](p) else UNKNOWN
                for lab in (embedded, served):
                    assert released(lab, p["subject"]) == expected, (lab.folder, text, search, p)
