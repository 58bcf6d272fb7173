import json
import os
import socket
import ssl

import pytest

from aa import Credential
from aa.server import tls
from tests.support import pki
from tests.support.lab import HOLDER, OWN, tls_context
from tests.support.messages import DENIED, self_query
from tests.support.tools import run, tool


@pytest.fixture
def grid_proxy_init(served, tmp_path):
    def make(name, *flags, owner=None):
        certificate, key = (owner, owner) if owner else pki.files(HOLDER)
        files = ("-cert", certificate, "-key", key, "-out", tmp_path / name)
        environment = os.environ | {"X509_CERT_DIR": str(served.folder / "trust")}
        run(tool("grid-proxy-init"), *files, *flags, env=environment)
        return tmp_path / name

    return make


@pytest.mark.parametrize("flags", [(), ("--sign-only",), ("--encrypt",)], ids=str)
def test_a_proxy_and_its_own_proxy_self_query_and_push(served, cli, grid_proxy_init, flags):
    first = grid_proxy_init("first")
    second = grid_proxy_init("second", "-valid", "1:00", owner=first)
    metadata, saved = ("--metadata", served.metadata()), first.with_name("assertion.xml")
    for proxy, other in ((first, second), (second, first)):
        environment = {"X509_USER_PROXY": str(proxy)}
        result = cli("self-query", *metadata, *flags, "-o", saved, "--json", env=environment)
        assert json.loads(result.stdout)["attributes"] == OWN
        assert cli("verify", saved, *metadata, "--cert", proxy).exit_code == 0
        assert cli("verify", saved, *metadata, "--cert", other).exit_code == 1


@pytest.mark.parametrize("kind", ["independent", "limited", "restricted"])
def test_other_kinds_of_proxy_do_not_get_the_identity(served, grid_proxy_init, tmp_path, kind):
    (tmp_path / "policy").write_text("read only")
    policy = ("-policy", tmp_path / "policy", "-pl", "1.3.6.1.4.1.32473.2")
    proxy = grid_proxy_init("proxy", *(policy if kind == "restricted" else [f"-{kind}"]))
    with served.connect(Credential.load(proxy)) as wire:
        assert wire.ask(self_query()).status == DENIED
    assert "independent or restricted" in served.cause


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_proxy_self_queries_over_a_resumed_connection(lab, grid_proxy_init, version):
    context, session = tls_context(Credential.load(grid_proxy_init("proxy"))), None
    context.maximum_version = version
    with lab.server():
        for resumed in (False, True, True):
            with lab.connect() as wire:
                plain = socket.create_connection(("127.0.0.1", lab.port), timeout=30)
                wire.sock = context.wrap_socket(plain, session=session)
                assert wire.ask(self_query()).attributes == OWN
                assert wire.sock.session_reused == resumed
                session = wire.sock.session


def test_the_memory_for_resumed_chains_is_bounded():
    server = tls.Tls(pki.party("tls"))
    server._remember(b"leaf", (bytes(4_000_000),))
    assert not server.spent
    server._remember(b"other", (bytes(5_000_000),))
    assert server.spent
