"""Commit 9cb23a1 is released: its sites serve unchanged, and programs written for it go on working.

The commit is exported and run. test_formats.py checks what can be checked without the history.
"""

import json
import os
import re
import tomllib
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from aa import AttributeMapping
from aa.base.toml import read_table
from aa.pki import generate
from aa.pki.pem import pem_of
from aa.policy.attributes import Definitions
from aa.policy.rules import PolicySettings
from aa.site.config import Config
from tests.support import pki
from tests.support.federation import SIGNER, feed, valid
from tests.support.lab import CA, HOLDER, PEOPLE, POLICY, RELEASED, Wire, tls_context
from tests.support.messages import AUTHORITY, DENIED, MAIL, entity, query, signed
from tests.support.releases import export
from tests.support.slapd import ADMIN, BASE, GROUPS_TOP, PASSWORD, Slapd, group, person
from tests.support.tools import AA, DATA, ROOT, Daemon, eventually, free_port, redis_server, run
from tests.support.web import web_server

COMMIT = "9cb23a1"
ROUTES = ("/aa", "/aa?wsdl", "/metadata", "/healthz", "/readyz", "/metrics", "/other")
DIRECTORY = (
    PEOPLE.replace("sn: User", "sn: User\ntitle: a")
    + "\n"
    + person("slash", ("gridSubject", "/C=US/CN=Slash"))
    + person("windows", ("altSecurityIdentities", "X509:<S>C=US,CN=Windows"))
    + "".join(map(person, ("entry", "filter", "gridmap", "context")))
    + person("suspended", ("voPersonStatus", "suspended"))
    + GROUPS_TOP
    + "".join(group(name, ("member", f"uid=test1,{BASE}")) for name in ("grid-a", "grid-admins"))
)
MORE_SETTINGS = """
[[mapping]]
type = "attribute"

[[mapping]]
type = "attribute"
attribute = "altSecurityIdentities"

[[feed]]
url = "{federation}/mdq"
certificate = "keys/federation.crt"
mdq = true
"""
MORE_RULES = """
[[rule]]
id = "all"
requesters = ["*"]
self = true
release = ["mail", "isMemberOf", "role", "blob", "schacHomeOrganization"]
deny_values = { isMemberOf = ["*-admins"] }

[[rule]]
id = "by-metadata"
entity_categories = ["urn:research"]
registration_authorities = ["urn:federation"]
principal = { eduPersonAffiliation = ["staff"] }
release = ["givenName", "eduPersonPrincipalName"]
only_requested = true
"""
IN_FEDERATION = {
    "extensions": '<mdrpi:RegistrationInfo registrationAuthority="urn:federation"/>'
    '<mdattr:EntityAttributes><saml:Attribute Name="http://macedir.org/entity-category">'
    "<saml:AttributeValue>urn:research</saml:AttributeValue></saml:Attribute>"
    "</mdattr:EntityAttributes>",
    "requests": '<md:RequestedAttribute Name="urn:oid:2.5.4.42"/>',
}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return export(COMMIT, tmp_path_factory.mktemp("released"))


class OldSite:
    """Made by the released `aa init`, and run by either tree."""

    def __init__(self, folder, released):
        self.folder, self.site, self.port = folder, folder / "site", free_port()
        names = ["--entity-id", AUTHORITY, "--url", f"https://127.0.0.1:{self.port}"]
        run(*AA, "init", "site", *names, "--key", "rsa2048", **self.on(released))
        self.write("metadata/sp.xml", entity())
        self.signed_query = signed(query(), pki.party("sp"))

    def on(self, tree):
        return {"cwd": self.folder, "env": os.environ | {"PYTHONPATH": str(tree)}}

    def write(self, name, text):
        (self.site / name).write_text(text, encoding="utf-8")
        (self.site / name).chmod(0o600)

    def server(self, tree):
        command = [*AA, "serve", "site", "--workers", 1]
        return Daemon(command, self.port, self.folder / "serve.log", **self.on(tree))

    def wire(self):
        return Wire("127.0.0.1", self.port, context=tls_context(None), timeout=30)

    def ask(self, request):
        with self.wire() as wire:
            return wire.ask(request)

    def get(self, path):
        with self.wire() as wire:
            status, body = wire.get(path)
            return SimpleNamespace(
                status=status, type=wire.reply.headers["Content-Type"], body=body
            )

    def program(self, tree):
        script = Path(__file__).with_name("released_program.py")
        seen = json.loads(run(AA[0], script, **self.on(tree)).stdout)
        assert Path(seen["package"]).is_relative_to(tree)
        return seen

    def observe(self, tree):
        seen = self.program(tree)
        seen["signed query"] = self.ask(self.signed_query).status
        seen["audit"] = (self.site / "state/audit.jsonl").read_text().splitlines()
        seen["routes"] = {path: self.get(path) for path in ROUTES}
        files = [p for p in self.site.rglob("*") if p.is_file() and "state" not in p.parts[-4:]]
        seen["files"] = {path: path.read_bytes() for path in files}
        return seen


def use_every_setting(old, slapd, federation):
    """Those of tests/data/format-1, but Redis: it would replace the embedded replay store."""
    settings = re.sub(r"(?s)\[store\].*?\n\n", "", (DATA / "format-1/aa.toml").read_text())
    for before, after in {
        ":8443": f":{old.port}",
        '"ldaps://127.0.0.1", "ldap://127.0.0.1"': f'"{slapd.ldaps_url}", "{slapd.url}"',
        '"cn=aa,dc=example,dc=org"': f'"{ADMIN}"',
        '"trust/ca.pem"': f'"{slapd.ca_file}"',
        'shared_key_file = "keys/secret"': 'shared_key_file = "keys/shared"',
        'subject_key_file = "keys/secret"': 'subject_key_file = "keys/shared"',
        'https://127.0.0.1/feed"\ncertificate = "keys/tls.crt"': f'{federation}/feed"\n'
        'certificate = "keys/federation.crt"',
    }.items():
        assert before in settings
        settings = settings.replace(before, after)
    old.write("aa.toml", settings + MORE_SETTINGS.format(federation=federation))
    old.write("policy.toml", (DATA / "format-1/policy.toml").read_text() + MORE_RULES)
    old.write("keys/secret", PASSWORD)
    old.write("keys/shared", "5a" * 32)
    old.write("keys/federation.crt", pem_of(SIGNER.certificate).decode())
    old.write("trust/ca.pem", pem_of(CA.certificate).decode())
    old.write("grid-mapfile", '"/C=US/CN=Gridmap" gridmap\n')
    mapped = AttributeMapping("rdn", "2.5.4.3", MAIL, values=("context@example.org",))
    for stem, credential in {
        "sp": pki.party("sp"),
        "user": HOLDER,
        "node": pki.issue("CN=node.example.org,C=US", CA),
        "card": pki.issue("CN=Card,C=US", CA, extensions=[pki.context("urn:silver", mapped)]),
    }.items():
        generate.save(credential, old.folder / stem)


@pytest.fixture(scope="module")
def upgrade(released, tmp_path_factory):
    """What is seen before and after. Afterwards the federation is down, so copies must serve."""
    old, port = OldSite(tmp_path_factory.mktemp("upgrade"), released), free_port()
    documents = {
        "/feed": feed(entity("urn:feed", **IN_FEDERATION)),
        "/mdq/entities/" + quote("urn:mdq"): signed(
            entity("urn:mdq", extra=valid(), **IN_FEDERATION), SIGNER
        ),
    }

    def publish(handler, _):
        return (
            200 if handler.path in documents else 404,
            {},
            documents.get(handler.path, "").encode(),
        )

    with Slapd(old.folder / "ldap", DIRECTORY) as slapd:
        use_every_setting(old, slapd, f"http://127.0.0.1:{port}")
        with web_server(port, publish), old.server(released):
            eventually(lambda: old.get("/readyz").status == 200)
            (old.folder / "authority.xml").write_bytes(old.get("/metadata").body)
            before = old.observe(released)
        with old.server(ROOT):
            eventually(lambda: old.get("/readyz").status == 200)
            old_library = old.program(released)
            after = old.observe(ROOT)
    return SimpleNamespace(before=before, after=after, old_library=old_library)


def shape(value, path=""):
    """Every path of keys in a JSON value, with the type that it leads to."""
    found = {(path, type(value).__name__)}
    if isinstance(value, dict):
        return found.union(*(shape(item, f"{path}/{key}") for key, item in value.items()))
    if isinstance(value, list):
        return found.union(*(shape(item, f"{path}[]") for item in value))
    return found


def test_the_released_server_is_asked_in_every_way(upgrade):
    answers = upgrade.before["answers"]
    refused = {name for name, answer in answers.items() if isinstance(answer, list)}
    assert refused == {"suspended", "stranger"}
    for mapping in ("slash", "windows", "entry", "filter", "gridmap", "context"):
        assert answers[mapping]["attributes"]["mail"] == [f"{mapping}@example.org"]
    assert answers["tls"]["attributes"]["isMemberOf"] == ["grid-a"]
    with_name = {name for name in answers.keys() - refused if "givenName" in str(answers[name])}
    assert with_name == {"feed", "mdq"}


def test_either_library_gets_the_same_answers_from_the_unchanged_site(upgrade):
    assert upgrade.after["files"] == upgrade.before["files"] != {}
    assert upgrade.old_library["answers"] == upgrade.before["answers"]
    assert upgrade.after["answers"] == upgrade.before["answers"]


def test_a_query_that_the_released_server_saw_is_a_replay(upgrade):
    assert (upgrade.before["signed query"], upgrade.after["signed query"]) == ("Success", DENIED)
    assert "replay" in json.loads(upgrade.after["audit"][-1])["cause"]


def test_the_audit_log_goes_on_with_the_same_fields_and_pseudonyms(upgrade):
    before, after = upgrade.before["audit"], upgrade.after["audit"]
    assert after[: len(before)] == before
    old, new = (list(map(json.loads, lines)) for lines in (before, after[len(before) :]))
    assert shape(old) - shape(new) == set()
    assert {record["subject"] for record in old} == {record["subject"] for record in new}


def test_every_export_takes_what_it_took(upgrade):
    assert set(upgrade.before["facts"]) - set(upgrade.after["facts"]) == set()
    assert "Client.query" in upgrade.before["signatures"]
    for name, old in upgrade.before["signatures"].items():
        new = upgrade.after["signatures"][name]
        positional = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
        assert new[: len(positional)] == positional, name
        assert [parameter for parameter in old if parameter not in new] == [], name
        assert [p for p in new if p not in old and p[2] is None] == [], name


def test_every_command_takes_the_flags_that_it_took(upgrade):
    old, new = upgrade.before["flags"], upgrade.after["flags"]
    assert "query --sign" in old
    for flag, was in old.items():
        assert set(was["choices"]) <= set(new[flag]["choices"]), flag
        assert new[flag] | {"choices": was["choices"]} == was, flag
    commands = {flag.partition(" ")[0] for flag in old}
    added = [flag for flag in new.keys() - old.keys() if flag.partition(" ")[0] in commands]
    assert [flag for flag in added if new[flag]["required"]] == []


def test_every_report_keeps_its_json_keys(upgrade):
    old, new = upgrade.before["reports"], upgrade.after["reports"]
    assert shape(old) - shape(new) == set()
    # Only today's `aa check` meets the federation's outage.
    for name in old.keys() - {"check"}:
        assert new[name]["exit"] == old[name]["exit"], name
    assert old["check"]["json"]["faults"] == []
    assert [fault for fault in new["check"]["json"]["faults"] if "http://127." not in fault] == []


def test_routes_readiness_and_metrics_keep_their_names(upgrade):
    old, new = upgrade.before["routes"], upgrade.after["routes"]
    for path in ROUTES:
        assert (new[path].status, new[path].type) == (old[path].status, old[path].type), path
    assert json.loads(old["/readyz"].body).items() <= json.loads(new["/readyz"].body).items()
    was, now = (
        set(re.findall(rb"(?m)^(# TYPE .*|aa_\S+)", routes["/metrics"].body))
        for routes in (old, new)
    )
    assert b"# TYPE aa_queries_total counter" in was
    assert was - now == set()


def test_a_site_on_an_ldif_file_and_redis_serves_and_remembers(released, tmp_path):
    old = OldSite(tmp_path, released)
    old.write("people.ldif", PEOPLE)
    old.write("policy.toml", POLICY)
    with redis_server(tmp_path) as redis:
        store = f'[store]\nurl = "redis://127.0.0.1:{redis.port}/0"\n'
        old.write("aa.toml", (old.site / "aa.toml").read_text() + store)
        with old.server(released):
            assert old.ask(old.signed_query).attributes == RELEASED
        with old.server(ROOT):
            assert old.ask(old.signed_query).status == DENIED
            assert old.ask(signed(query(), pki.party("sp"))).attributes == RELEASED


def test_the_examples_of_the_released_manual_are_valid(released, lab):
    manual = "".join(page.read_text() for page in (released / "docs").glob("*.md"))
    examples = re.findall(r"(?ms)^```toml\n(.*?)^```", manual)
    assert len(examples) > 10
    for example in examples:
        if "rule" in tomllib.loads(example):
            assert read_table(lab.write("policy.toml", example), PolicySettings).rule
        else:
            lab.configure(example)
            Definitions(read_table(lab.folder / "aa.toml", Config).attributes)
