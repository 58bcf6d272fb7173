"""docs/operations.md as printed, with root as the operator and another user as the server.

The installed environment is reused in place of `pip install`. tests/support/host.py says how, and
what stands in for systemd.
"""

import base64
import json
import re
import ssl
from pathlib import Path

import pytest

from aa.pki.keys import key_in
from aa.pki.pem import read_certificates
from tests.support import pki
from tests.support.host import Host
from tests.support.lab import PEOPLE, POLICY, RELEASED, Wire, tls_context
from tests.support.manual import blocks
from tests.support.messages import entity, query, signed
from tests.support.tools import ROOT, eventually, run, tool

PAGE = (ROOT / "docs/operations.md").read_text()
AA = "/opt/aa/bin/aa"


def section(heading):
    return PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def install(host, *, tried_as_root=False):
    first, second = blocks("sh", section("Deployment"))[:2]
    pip, _, rest = first.partition("\n")
    assert "pip install" in pip
    host.shell(rest)
    for name, text in (
        ("people.ldif", PEOPLE),
        ("policy.toml", POLICY),
        ("metadata/sp.xml", entity()),
    ):
        (host.folder / "etc/aa" / name).write_text(text)
    if tried_as_root:
        host.shell(f"{AA} check /etc/aa")
        with host.as_root(f"{AA} serve /etc/aa --workers 1"):
            assert_answers(host)
    host.shell(second)


@pytest.fixture(scope="module")
def bytecode(tmp_path_factory):
    return tmp_path_factory.mktemp("bytecode")


@pytest.fixture
def host(tmp_path, bytecode):
    host = Host(tmp_path, bytecode)
    yield host
    if host.service:
        host.service.stop()


def connect(host):
    return Wire("127.0.0.1", host.port, context=tls_context(None), timeout=30)


def assert_answers(host):
    with connect(host) as wire:
        assert wire.ask(signed(query(), pki.party("sp"))).attributes == RELEASED


def served(host):
    return ssl.PEM_cert_to_DER_cert(ssl.get_server_certificate(("127.0.0.1", host.port)))


def certificate(host, stem):
    return read_certificates(host.folder / f"etc/aa/keys/{stem}.crt")[0]


def restart(host):
    assert host.service.stop() == 0
    host.start()
    assert_answers(host)


def faults(host):
    return json.loads(host.shell(f"{AA} check /etc/aa --json", check=False).stdout)["faults"]


def test_installation_renewal_and_rollover(host):
    install(host)
    assert_answers(host)
    status = Path(f"/proc/{host.service.process.pid}/status").read_text()
    assert "\nUid:\t0\t" not in status
    assert "\nSeccomp:\t2\n" in status

    old = served(host)
    host.shell(*blocks("sh", section("Renewing the TLS certificate")))
    assert certificate(host, "tls") != old
    eventually(lambda: served(host) == certificate(host, "tls"))
    assert key_in(served(host)) == key_in(old)

    make, reload = blocks("sh", section("Rolling keys over"))
    host.shell(make)
    config = host.folder / "etc/aa/aa.toml"
    original = config.read_text()
    [printed] = blocks("toml", section("Rolling keys over"))

    def listing(use, stems):
        pairs = (f'{{ key = "keys/{s}.key", certificate = "keys/{s}.crt" }}' for s in stems)
        return f"{use} = [{', '.join(pairs)}]\n".replace("OLD", use)

    for stage, stems in enumerate((["OLD", "new"], ["new", "OLD"], ["new"]), 1):
        keys = printed if stage == 2 else "[keys]\n" + listing("encryption", stems)
        config.write_text(original + keys + listing("signing", stems) + listing("tls", stems))
        host.shell(reload)
        used = certificate(host, stems[0].replace("OLD", "tls"))
        wanted = {certificate(host, s.replace("OLD", "signing")) for s in stems}
        both = {certificate(host, "signing"), certificate(host, "new")}
        eventually(lambda: (served(host), published(host) & both) == (used, wanted))  # noqa: B023
        assert_answers(host)
    restart(host)
    assert not re.search("SIGSYS|ERROR|Traceback", host.service.log.read_text())


def published(host):
    with connect(host) as wire:
        metadata = wire.get("/metadata")[1].decode()
    texts = re.findall(r"X509Certificate>([^<]+)</", metadata)
    return {base64.b64decode(text) for text in texts}


def test_root_may_have_run_the_server_before_or_after_the_installation(host):
    install(host, tried_as_root=True)
    assert_answers(host)
    audit = host.folder / "var/lib/aa/audit.jsonl"
    assert len(audit.read_text().splitlines()) == 2

    host.service.stop()
    host.shell("mv /var/lib/aa/audit.jsonl /var/lib/aa/audit.jsonl.1\nchown root /var/lib/aa/*.1")
    with host.as_root(f"{AA} serve /etc/aa --workers 1"):
        assert_answers(host)
    [fault] = faults(host)
    assert fault.startswith("/etc/aa/state/audit.jsonl: aa, who owns state/")
    host.start()
    assert_answers(host)


def test_check_as_root_names_each_file_that_the_server_cannot_read(host):
    install(host)
    host.service.stop()
    names = ["aa.toml", "policy.toml", "people.ldif", "metadata/sp.xml", "keys/tls.key", "trust"]
    host.shell(f"cd /etc/aa\nchgrp root {' '.join(names)}\ntouch keys/unused.key")
    found = faults(host)
    assert sorted(text.split(":")[0] for text in found) == sorted(f"/etc/aa/{n}" for n in names)
    assert all("cannot read it" in text for text in found)

    host.shell("chgrp -R aa /etc/aa\nchmod 700 /etc/aa/keys")
    assert [text.split(":")[0] for text in faults(host)] == ["/etc/aa/keys"]

    host.shell("chown 54321 /var/lib/aa")
    assert "cannot tell what its owner, user 54321" in host.shell(f"{AA} check /etc/aa").stdout


def test_systemd_accepts_the_unit_and_finds_it_tight(host):
    host.shell("cp conf/aa.service /etc/systemd/system/")
    analyze, unit = tool("systemd-analyze"), "/etc/systemd/system/aa.service"
    assert (
        "aa.service" not in host.shell(f"mount -t tmpfs tmp /tmp && {analyze} verify {unit}").stderr
    )
    run(analyze, "security", "--offline=true", "--threshold=20", ROOT / "conf/aa.service")
