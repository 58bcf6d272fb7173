"""A query with one PostgreSQL source, and `aa import` from the same database."""

import time

from tests.benchmark import rates, sites
from tests.benchmark.measuring import Case
from tests.support.databases import running
from tests.support.lab import Lab
from tests.support.tools import AA
from tests.support.tools import run as command

PEOPLE = """
CREATE TABLE people AS SELECT n, 'test' || n AS uid, 'test' || n || '@example.org' AS mail,
    'Test' AS givenName, 'User ' || n AS sn, 'CN=Test User ' || n AS voPersonCertificateDN
FROM generate_series(0, {last}) AS n
"""


def stage(run):
    database = run.stack.enter_context(running("postgresql"))
    database.execute(PEOPLE.format(last=10 * run.people - 1))
    database.execute("CREATE INDEX ON people (uid)")
    database.execute("ANALYZE")
    _queries(run, database)
    few, many = (_import(run, database, count) for count in (run.people, 10 * run.people))
    run.report.target(f"aa import, {run.people:,} people", f"{few:.1f} s", "under 30 s", few < 30)
    what = "aa import, ten times as many"
    run.report.target(what, f"{many / few:.1f} times", "about 10 times", many < 12 * few)


def _queries(run, database):
    plain, sourced = (sites.site(run.folder / name, run.ldif) for name in ("plain", "sourced"))
    sourced.configure(
        f'[source.db]\n{database.settings(sourced)}by = "uid"\n'
        'query = "SELECT uid, mail FROM people WHERE uid = :uid"\n'
        '[attributes.mail]\nsource = "db.mail"\n'
    )

    def case(how, lab):
        name, server = f"aa, embedded, 16 connections, {how}", sites.serve(lab, run.stack)
        return [Case(name, server, run.people, run.scaled(2000), connections=16)]

    cases = {"plain": case("no source", plain), "sql": case("a PostgreSQL source", sourced)}
    rates.measure(run, cases, [("a PostgreSQL source, against none", "sql", "plain", 0.5)])


def _import(run, database, count):
    lab = Lab(run.folder / f"import-{count}")
    (lab.folder / "people.ldif").unlink()
    query = f"SELECT uid, mail, givenName, sn, voPersonCertificateDN FROM people WHERE n < {count}"
    lab.configure(f'[import]\n{database.settings(lab)}key = "uid"\nquery = "{query}"\n')
    began = time.perf_counter()
    assert f"{count:,} people" in command(*AA, "import", lab.folder).stdout
    return time.perf_counter() - began
