"""One contract for PostgreSQL, MariaDB and SQLite: values, stored IDs and `aa import`."""

import json
import os
import re
import shutil
import sys
import time

import pytest

from tests.support.databases import KINDS, PASSWORD, running
from tests.support.lab import HOLDER, PEOPLE
from tests.support.manual import blocks
from tests.support.messages import AUTHORITY, DENIED, SP, UNKNOWN, USER, query, self_query
from tests.support.tools import eventually, run

QUERY = "SELECT uid, role, service FROM roles WHERE uid = :uid"
POLICY = f"""
[[rule]]
id = "portal"
requesters = ["{SP}"]
release = ["mail", "eduPersonEntitlement"]

[[rule]]
id = "banned"
requesters = ["{SP}"]
principal.eduPersonEntitlement = "banned"
deny = ["mail"]

[[rule]]
id = "self"
self = true
release = ["sn"]
"""
MAIL = {"mail": ["test1@example.org"]}


@pytest.fixture(scope="module", params=KINDS)
def database(request):
    with running(request.param) as started:
        yield started


def roles(database, *rows):
    database.table("roles", "uid VARCHAR(99), role VARCHAR(99), service VARCHAR(99)", *rows)


def use(lab, database, more="", sql=QUERY):
    lab.configure(
        f'[source.db]\n{database.settings(lab)}by = "uid"\nquery = """{sql}"""\n{more}\n'
        '[attributes.eduPersonEntitlement]\nsource = "db.role"\n'
    )
    lab.write("policy.toml", POLICY)


def told(lab):
    answer = lab.ask()
    return answer.attributes if answer.status == "Success" else answer.status


def test_a_row_gives_a_value_and_can_deny(lab, database):
    use(lab, database)
    roles(database, ("test1", "rôle", None), ("test1", None, None), ("test2", "banned", None))
    assert told(lab) == MAIL | {"eduPersonEntitlement": ["rôle"]}
    roles(database, ("test1", "banned", None))
    assert told(lab) == {"eduPersonEntitlement": ["banned"]}
    roles(database)
    assert told(lab) == MAIL


def test_a_row_that_only_the_database_takes_for_the_persons_denies_and_gives_nothing(lab, database):
    use(lab, database, sql=QUERY.replace("WHERE uid", "WHERE lower(uid)"))
    roles(database, ("TEST1", "admin", None))
    assert told(lab) == MAIL
    roles(database, ("TEST1", "banned", None), ("test1", "user", None))
    assert told(lab) == {"eduPersonEntitlement": ["user"]}


def test_a_row_may_be_for_one_requester(lab, database):
    use(lab, database, 'requester_column = "service"')
    roles(database, ("test1", "all", None), ("test1", "own", SP), ("test1", "banned", "urn:other"))
    assert told(lab) == MAIL | {"eduPersonEntitlement": ["all", "own"]}
    roles(database, ("test1", "all", None), ("test1", "banned", SP.upper()))
    assert told(lab) == {"eduPersonEntitlement": ["all"]}


def test_a_value_is_not_sql(lab, database):
    use(lab, database)
    uid = "x' OR '1'='1 \\ %s :uid"
    lab.write("people.ldif", PEOPLE.replace("uid: test1", f"uid: {uid}"))
    roles(database, ("test2", "banned", None), (uid, "own", None))
    assert told(lab) == MAIL | {"eduPersonEntitlement": ["own"]}


def test_an_entry_that_cannot_be_asked_about_is_not_taken_for_unbanned(lab, database):
    use(lab, database)
    roles(database)
    lab.write("people.ldif", PEOPLE.replace("uid: test1\n", "").replace("uid=test1", "sn=User"))
    assert "mail" not in told(lab)


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        (QUERY.replace("roles", "rolls"), "rolls"),
        (QUERY.replace("role,", "role AS roll,"), "no column role"),
        (QUERY.replace("SELECT uid,", "SELECT"), "must return uid"),
        ("DELETE FROM roles WHERE uid = :uid RETURNING uid, role", "failed"),
    ],
)
def test_a_wrong_query_is_a_refusal_and_a_fault(lab, cli, database, sql, cause):
    roles(database, ("test1", "own", None))
    use(lab, database, sql=sql)
    assert (told(lab), cause in lab.cause) == ("Responder", True), lab.cause
    assert cause in " ".join(json.loads(cli("check", lab.folder, "--json").stdout)["faults"])
    use(lab, database)
    assert told(lab) == MAIL | {"eduPersonEntitlement": ["own"]}


def test_the_limit_of_rows(lab, database):
    use(lab, database, sql=QUERY.replace("FROM roles", "FROM roles, tens"))
    database.table("tens", "n INTEGER", *((n,) for n in range(100)))
    roles(database, *[("test1", "own", None)] * 50)
    assert told(lab) == MAIL | {"eduPersonEntitlement": ["own"]}
    roles(database, *[("test1", "own", None)] * 51)
    assert (told(lab), "5000 rows" in lab.cause) == ("Responder", True)


def test_a_slow_query_is_a_refusal(lab, database):
    endless = QUERY + " AND (SELECT sum(a.n * b.n * c.n * d.n * e.n) FROM tens a, tens b, tens c, "
    use(lab, database, "timeout_seconds = 0.3", endless + "tens d, tens e) > 0")
    database.table("tens", "n INTEGER", *((n % 2,) for n in range(100)))
    roles(database, ("test1", "own", None))
    assert told(lab) == "Responder"


def test_a_restart_costs_no_query_and_an_outage_only_those_that_need_the_source(lab, database):
    use(lab, database, '[server]\nmetrics_from = ["127.0.0.1"]')
    roles(database)
    with lab.server(2), lab.connect() as portal, lab.connect(HOLDER) as person:
        assert portal.ask().attributes == MAIL
        database.stop()
        database.start()
        assert portal.ask().attributes == MAIL
        database.stop()
        try:
            assert portal.ask().status == "Responder"
            assert person.ask(self_query()).attributes == {"sn": ["User"]}
        finally:
            database.start()
        eventually(lambda: portal.ask().status == "Success")
        assert b'aa_source_calls_total{source="db"}' in portal.get("/metrics")[1]
    assert PASSWORD not in (lab.folder / "serve.log").read_text() + str(lab.audit)


def test_explain_check_and_diff(lab, cli, database, tmp_path):
    use(lab, database)
    roles(database)
    warnings = json.loads(cli("check", lab.folder, "--json").stdout)["warnings"]
    assert any("db" in text for text in warnings), warnings
    roles(database, ("test1", "banned", None))
    assert json.loads(cli("check", lab.folder, "--json").stdout)["warnings"] == []
    shown = cli("explain", lab.folder, "--requester", SP, "--subject", USER, "--json").stdout
    assert [(call["source"], call["rows"]) for call in json.loads(shown)["calls"]] == [("db", 1)]
    old = shutil.copytree(lab.folder, tmp_path / "old")
    lab.write("policy.toml", POLICY.replace('= "banned"\ndeny', '= "barred"\ndeny'))
    assert "mail" in str(json.loads(cli("diff", old, lab.folder, "--json").stdout)["gains"])
    roles(database, ("test1", "own", None))
    assert json.loads(cli("diff", old, lab.folder, "--json").stdout)["gains"] == []


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_row_security_is_not_taken_for_no_rows(lab, database):
    use(lab, database)
    roles(database, ("test1", "own", None))
    assert "mail" in told(lab)
    database.execute("ALTER TABLE roles ENABLE ROW LEVEL SECURITY")
    assert told(lab) == "Responder"


def test_a_site_without_a_source_imports_no_driver(lab):
    program = (
        "import sys, pathlib, aa.server.node; from aa.site.site import Site; "
        "Site(pathlib.Path(sys.argv[1])); "
        "assert not {'sqlalchemy', 'pg8000', 'pymysql', 'jmespath'} & set(sys.modules)"
    )
    assert run(sys.executable, "-c", program, lab.folder).returncode == 0


PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
SHIBPID = (
    "localEntity VARCHAR(255), peerEntity VARCHAR(255), persistentId VARCHAR(50), "
    "localId VARCHAR(50), deactivationDate TIMESTAMP NULL"
)


def test_stored_ids_in_both_directions(lab, database):
    database.table(
        "shibpid",
        SHIBPID,
        (AUTHORITY, SP, "Current", "test1", None),
        (AUTHORITY, SP, "Former", "test1", "2020-01-01 00:00:00"),
        (AUTHORITY, "urn:other", "Others", "test1", None),
        ("urn:other-idp", SP, "Foreign", "test1", None),
        (AUTHORITY, SP, "Gone", "test9", None),
    )
    lab.configure(
        f'[source.ids]\ntype = "shibpid"\n{database.settings(lab)}'
        '[attributes.eduPersonTargetedID]\nsource = "uid"\npairwise = { stored = "ids" }\n'
        '[[mapping]]\ntype = "attribute"\n'
        f'[[mapping]]\ntype = "pairwise"\nattribute = "eduPersonTargetedID"\n'
        f'requesters = ["{SP}"]\n'
    )
    lab.write("policy.toml", POLICY.replace('"eduPersonEntitlement"]', '"eduPersonTargetedID"]'))
    answer = lab.ask()
    assert answer.attributes.keys() == {"mail", "eduPersonTargetedID"}
    assert re.findall(rb">(Current|Former|Others|Foreign)<", answer.body) == [b"Current"]
    expected = {"Current": "Success", "Former": DENIED}
    expected |= dict.fromkeys(["CURRENT", "Others", "Foreign", "Gone"], UNKNOWN)
    assert {key: lab.ask(by_id(key)).status for key in expected} == expected
    database.table("shibpid", SHIBPID)
    assert lab.ask(by_id("Current")).status == "Responder"


def by_id(identifier):
    return query(identifier).replace(X509, PERSISTENT)


X509 = "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName"


def test_import_by_the_manuals_recipe(lab, cli, database):
    def people(count, *more):
        rows = [(f"t{n}", f"t{n}@example.org", f"CN=t{n}") for n in range(count)]
        database.table("people", "login TEXT, email TEXT, subject TEXT", *rows, *more)

    [recipe] = [toml for toml in blocks("toml") if "FROM people" in toml]
    lab.configure(f"[import]\n{database.settings(lab)}key ={recipe.partition('key =')[2]}")
    odd = "a,b+é\nmail: x@example.org"
    people(9, ("o,u=x+y", odd, USER), ("t0", "second@example.org", "CN=t0"))
    assert "10 people" in cli("import", lab.folder).stdout
    assert told(lab) == {"mail": [odd]}
    assert lab.ask(query("CN=t0")).attributes["mail"] == ["t0@example.org", "second@example.org"]
    file = lab.folder / "people.ldif"
    before = file.read_bytes()
    people(5)
    refused = cli("import", lab.folder)
    assert ("--allow-shrink" in refused.stderr, file.read_bytes()) == (True, before)
    assert "5 people" in cli("import", lab.folder, "--allow-shrink").stdout
    for hours, status in ((47, "Success"), (49, "Responder")):
        os.utime(lab.write("people.ldif", before), (time.time() - hours * 3600,) * 2)
        assert lab.ask().status == status


def test_a_file_may_be_too_old(lab):
    lab.configure("directory.max_age_hours = 2")
    for hours, status in ((1, "Success"), (3, "Responder")):
        os.utime(lab.write("people.ldif", PEOPLE), (time.time() - hours * 3600,) * 2)
        assert lab.ask().status == status


@pytest.mark.parametrize("database", ["mariadb"], indirect=True)
def test_a_bit_is_a_truth_value(lab, database):
    use(lab, database)
    database.table("roles", "uid TEXT, role BIT(1), service TEXT", ("test1", 1, None))
    assert told(lab) == MAIL | {"eduPersonEntitlement": ["1"]}


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_sqlite_gets_no_name_in_double_quotes(lab, cli, database):
    use(lab, database, sql=QUERY.replace("WHERE uid", 'WHERE "login"'))
    assert "double quotes" in cli("check", lab.folder).output
