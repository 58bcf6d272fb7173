"""Every setting and command reads keys and certificates in every form, and in any order."""

import json
from itertools import permutations

import pytest

from aa import Credential, InputError
from aa.pki.credentials import key_pem
from aa.pki.pem import pem_of
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import CA
from tests.support.light_lab import LightLab
from tests.support.messages import SP, USER
from tests.support.tools import run, tool

ISSUING = pki.ca("CN=Issuing CA,C=US", CA)
CARD = pki.issue(USER, ISSUING, extensions=[pki.address("127.0.0.1")])
CHAIN = tuple(each.der_chain[0] for each in (CARD, ISSUING, CA))
PASSWORD = "tést secret"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Made by OpenSSL, with the root first."""
    folder = tmp_path_factory.mktemp("forms")
    (folder / "chain.pem").write_bytes(b"".join(map(pem_of, CHAIN[::-1])))
    (folder / "plain.key").write_bytes(key_pem(CARD.key))
    (folder / "password").write_text(PASSWORD + "\n")
    (folder / "password-from-windows").write_text(PASSWORD + "\r\n", encoding="utf-16")
    (folder / "wrong").write_text("wrong")
    for command in (
        "crl2pkcs7 -nocrl -certfile chain.pem -outform DER -out chain.p7b",
        "pkcs8 -topk8 -in plain.key -passout file:password -out locked.key",
        "pkcs8 -topk8 -in plain.key -passout file:password -outform DER -out locked.der",
        "pkcs12 -export -in chain.pem -inkey plain.key -passout file:password -out locked.p12",
        "pkcs12 -export -in chain.pem -inkey plain.key -passout pass: -out open.p12",
    ):
        run(tool("openssl"), *command.split(), cwd=folder)
    return folder


def test_a_chain_is_sent_in_order():
    for chain in permutations(CHAIN):
        assert Credential(CARD.key, chain).der_chain == CHAIN


@pytest.mark.parametrize("certificate", ["chain.pem", "chain.p7b", "locked.p12", "open.p12"])
@pytest.mark.parametrize("key", ["plain.key", "locked.key", "locked.der", "locked.p12"])
def test_every_setting_takes_every_pair(tmp_path, files, certificate, key):
    lab = LightLab(tmp_path / "site")

    def load(password):
        pair = f'certificate = "{files / certificate}", key = "{files / key}"'
        own = f'{pair}, password_file = "{files / password}"' if password else pair
        redis = own.replace("password_file", "key_password_file")
        lab.configure(
            f"keys.signing = {{ {own} }}\nkeys.tls = {{ {own} }}\n"
            f'directory = {{ url = "ldaps://127.0.0.1", base = "dc=org", {own} }}\n'
            f'store = {{ url = "rediss://127.0.0.1", {redis} }}'
        )
        site = Site(lab.folder)
        assert site.config.directory.endpoints()[0].password is None
        clients = (site.config.directory.credential(), site.config.store.credential())
        return {each.der_chain for each in (*site.keys.signing, *site.keys.tls, *clients)}

    assert load("password-from-windows") == {CHAIN}
    for password in ("wrong", None) if "locked" in certificate + key else ():
        with pytest.raises(InputError, match="name that in password_file"):
            load(password)


@pytest.mark.parametrize("name", ["chain.pem", "chain.p7b", "open.p12", "locked.p12"])
def test_every_command_finds_the_leaf(tmp_path, files, cli, name):
    lab, password = LightLab(tmp_path / "site"), ("--password-file", files / "password")
    assert lab.ask().status == "Success"
    commands = {
        ("inspect", files / name): USER,
        ("explain", lab.folder, "--self", "--subject", files / name): "test1@example.org",
        ("audit", lab.folder, "--subject", files / name): USER,
        ("metadata", "--requester", SP, "--cert", files / name): pem_of(CHAIN[0])
        .split()[2]
        .decode(),
    }
    for command, shown in commands.items():
        result = cli(*command, *password)
        assert (result.exit_code, shown in result.stdout) == (0, True), result.output
        assert ("give --password-file" in cli(*command).stderr) == ("locked" in name)
    assert json.loads(cli("inspect", files / name, "--json", *password).stdout)["subject"] == USER


def test_a_visitor_cannot_make_us_open_pkcs12(files):
    with pytest.raises(InputError, match="only from a file"):
        Credential(CARD.key, (files / "open.p12").read_bytes())


@pytest.mark.parametrize(
    "text",
    [
        "subject=C = US, O = Example Grid, CN = Test User 1",
        "subject= /C=US/O=Example Grid/CN=Test User 1",
        "Subject: CN=Test User 1, O=Example Grid, C=US",
        "Owner: CN=Test User 1, O=Example Grid, C=US",
    ],
)
def test_a_name_may_be_pasted_with_its_label(tmp_path, cli, text):
    lab = LightLab(tmp_path / "site")
    assert cli("explain", lab.folder, "--requester", SP, "--subject", text).exit_code == 0
