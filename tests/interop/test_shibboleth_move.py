"""The steps of docs/shibboleth.md as written. The SP knows us by the old IdP's metadata alone."""

import base64
import re
import shlex
import shutil

import pytest
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, pkcs12

from aa.pki import generate
from tests.support import pki, shibboleth
from tests.support.databases import running
from tests.support.lab import PEOPLE, Lab
from tests.support.messages import DENIED, SP, UNKNOWN, entity
from tests.support.tools import ROOT, run, tool

PAGE = (ROOT / "docs" / "shibboleth.md").read_text()
KEYS, TRIAL, BY_ID = re.findall(r"(?ms)^```sh\n(.*?)^```", PAGE)
SETTINGS, RULES = re.findall(r"(?ms)^```toml\n(.*?)^```", PAGE)
ENCODED = SETTINGS.replace('"keys/salt"', '"keys/salt", encoded_salt = true')
[PAIRWISE_MAPPING] = re.findall(r'(?s)\[\[mapping]]\ntype = "pairwise".*?\n\n', SETTINGS)
IDP, EPPN = "https://idp.example.org/idp/shibboleth", "test1@example.org"
SALT = b"the salt of the old IdP"


class Move(Lab):
    """An installed IdP, and beside it the site that the page makes."""

    def __init__(self, folder, cli):
        super().__init__(folder / "SITE")
        shutil.rmtree(self.folder)
        self.cli, self.origin = cli, f"https://127.0.0.1:{self.port}"
        keys = {use: pki.party(f"idp-{use}") for use in ("backchannel", "signing", "encryption")}
        credentials = folder / "IDP" / "credentials"
        credentials.mkdir(parents=True)
        for use, credential in keys.items():
            generate.save(credential, credentials / f"idp-{use}")
        (credentials / "idp-backchannel.key").unlink()
        tls, locked = keys["backchannel"], BestAvailableEncryption(b"password")
        store = pkcs12.serialize_key_and_certificates(b"idp", tls.key, tls.certificate, [], locked)
        (credentials / "idp-backchannel.p12").write_bytes(store)
        self.old_metadata = shibboleth.idp_metadata(IDP, self.origin, **keys)

    def type(self, commands):
        """Run each command, and return what those of `aa` print."""
        commands = commands.replace("\\\n", "").replace("https://idp.example.org:8443", self.origin)
        printed = []
        for name, *arguments in map(shlex.split, commands.splitlines()):
            if name == "aa":
                result = self.cli(*arguments)
                assert result.exit_code == 0, result.output
                printed.append(result.output)
            else:
                # Without a terminal, openssl reads the password from its input.
                run(tool(name), *arguments, input="password\n", start_new_session=True)
        return printed

    def take_over(self, keys=KEYS, settings=SETTINGS, salt=SALT + b"\n"):
        self.type(keys)
        self.write("aa.toml", (self.folder / "aa.toml").read_text() + settings)
        self.write("policy.toml", RULES)
        self.write("people.ldif", PEOPLE)
        self.write("metadata/sp.xml", entity(sso=True))
        self.write("keys/salt", salt).chmod(0o600)
        self.write("authority.xml", self.old_metadata)

    def log_in(self, **options):
        return shibboleth.log_in(self, EPPN, authority=IDP, **options)


@pytest.fixture
def move(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Move(tmp_path, cli)


def old_id(salt=SALT):
    return shibboleth.computed_id(SP, "test1", salt, base64.b32encode)


def as_before(salt=SALT):
    return {
        "eppn": EPPN,
        "affiliation": "member@example.org",
        "persistent-id": f"{IDP}!{SP}!{old_id(salt)}",
        "pairwise-id": f"{old_id(salt)}@example.org",
    }


def test_the_expected_values_are_computed_as_in_shibboleths_own_test():
    computed = shibboleth.computed_id("https://sp.example.org/sp", "at1-Data", bytes(range(16)))
    assert computed == "Vl6z6K70iLc4AuBoNeb59Dj1rGw="


def test_after_the_move_the_sp_gets_the_same_identifiers(move):
    move.take_over()
    with move.server():
        assert move.log_in() == as_before()
        assert move.log_in(sign=True) == {"eppn": EPPN}
    assert [record["status"] for record in move.audit] == ["Success", DENIED]
    assert "SHA-1" in move.cause


def test_the_sp_asks_with_the_persistent_id_that_it_was_given(move):
    move.take_over()
    with move.server():
        given = move.log_in()["persistent-id"].rpartition("!")[2]
        resolved = shibboleth.resolve_persistent(move, given, IDP)
        assert resolved["affiliation"] == as_before()["affiliation"]
        assert resolved["pairwise-id"] == as_before()["pairwise-id"]
        another_services = shibboleth.computed_id(f"{SP}2", "test1", SALT, base64.b32encode)
        for near_miss in given[:-1] + ("B" if given[-1] == "A" else "A"), another_services:
            assert "affiliation" not in shibboleth.resolve_persistent(move, near_miss, IDP)
    assert [record["status"] for record in move.audit] == ["Success"] * 2 + [UNKNOWN] * 2


def test_the_sp_gets_its_stored_id_and_asks_by_it(move):
    computed = 'pairwise = { salt_file = "keys/salt", encoding = "base32" }'
    columns = "localEntity TEXT, peerEntity TEXT, persistentId TEXT, localId TEXT"
    move.take_over(settings=SETTINGS.replace(computed, 'pairwise = { stored = "ids" }', 1))
    with running("postgresql") as database:
        row = (IDP, SP, "Stored+1=", "test1", None)
        database.table("shibpid", f"{columns}, deactivationDate TIMESTAMP", row)
        source = f'[source.ids]\ntype = "shibpid"\n{database.settings(move)}'
        move.write("aa.toml", (move.folder / "aa.toml").read_text() + source)
        with move.server():
            assert move.log_in()["persistent-id"] == f"{IDP}!{SP}!Stored+1="
            assert "affiliation" in shibboleth.resolve_persistent(move, "Stored+1=", IDP)
            assert "affiliation" not in shibboleth.resolve_persistent(move, "Stored+2=", IDP)


@pytest.mark.parametrize(
    ("right", "wrong", "status"),
    [
        ('"base32" } }\npairwise-id', '"base64" } }\npairwise-id', "UnknownPrincipal"),
        (PAIRWISE_MAPPING, "", "RequestUnsupported"),
        (PAIRWISE_MAPPING, PAIRWISE_MAPPING.replace(SP, f"{SP}2"), "RequestDenied"),
    ],
    ids=["encoding", "no mapping", "not listed"],
)
def test_what_a_deprovisioning_service_gets_if_a_step_is_left_out(move, right, wrong, status):
    move.take_over(settings=SETTINGS.replace(right, wrong))
    with move.server():
        assert "affiliation" not in shibboleth.resolve_persistent(move, old_id(), IDP)
    assert [record["status"].rpartition("/")[2] for record in move.audit] == [status]


def test_the_check_of_identifiers_finds_the_person_only_with_the_idps_salt(move, cli):
    move.take_over()
    command = BY_ID.replace("PERSISTENT_ID", old_id())
    assert "member@example.org" in move.type(command)[0]
    move.write("keys/salt", SALT + b"!")
    assert "UnknownPrincipal" in cli(*shlex.split(command.replace("\\\n", ""))[1:]).output


def test_the_trial_shows_the_identifiers_and_what_a_further_rule_releases(move, cli):
    move.take_over()
    _, explained, _ = move.type(TRIAL)
    assert f"{old_id()}@example.org" in explained
    further = '[[rule]]\nid = "further"\nrequesters = ["*"]\nrelease = ["mail"]\n'
    (move.folder.parent / "NEW_SITE" / "policy.toml").write_text(RULES + further)
    result = cli("diff", "SITE", "NEW_SITE")
    assert result.exit_code == 1, result.output
    assert "further" in result.output


def test_an_encoded_salt_keeps_its_line_end_and_the_old_encryption_key_serves(move):
    salt = SALT + b"\n"
    settings = (
        ENCODED + f'[requesters."{SP}"]\nallow_sha1 = true\nrequire_encrypted_name_id = true\n'
    )
    move.take_over(settings=settings, salt=base64.b64encode(salt) + b"\r\n")
    with move.server():
        assert move.log_in(sign=True, encrypt=True) == as_before(salt)


def test_without_the_back_channel_key_the_sp_refuses_us(move, capsys):
    move.take_over(re.sub(r".*backchannel.*\n", "", KEYS))
    with move.server():
        assert move.log_in() == {"eppn": EPPN}
    assert "supplied TrustEngine failed to validate SSL/TLS" in capsys.readouterr().out
    assert move.audit == []


@pytest.mark.parametrize(
    ("salt", "fault"), [(SALT, "must be base64"), (base64.b64encode(SALT[:15]), "needs 16 bytes")]
)
def test_a_bad_encoded_salt_is_a_fault(lab, cli, salt, fault):
    lab.configure(ENCODED)
    lab.write("keys/salt", salt).chmod(0o600)
    result = cli("check", lab.folder)
    assert (result.exit_code, fault in result.output) == (1, True)
