"""A refusal is a fault when another server, or another address of this one, could have answered."""

import signal
import socket
import ssl
from itertools import count

import pytest

from aa.directory.ldap import directory as ldap
from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.lab import PEOPLE, RELEASED
from tests.support.ldap_mock import MockLdap, done, entry, item, items
from tests.support.light_lab import LightLab
from tests.support.messages import USER
from tests.support.slapd import BASE, Slapd


@pytest.fixture
def lab(tmp_path):
    return LightLab(tmp_path / "site")


def test_a_frozen_server_costs_a_query_one_time_out(lab, tmp_path, monkeypatch):
    opened, open_one = [], ldap.Connection
    monkeypatch.setattr(ldap, "Connection", lambda *a: opened.append(a[0].url) or open_one(*a))
    with Slapd(tmp_path / "a", PEOPLE) as first, Slapd(tmp_path / "b", PEOPLE) as second:
        urls = [first.url, second.url]
        lab.configure(f'[directory]\nurl = {urls}\nbase = "{BASE}"\ntimeout_seconds = 0.5')
        assert lab.ask().attributes == RELEASED
        first.process.send_signal(signal.SIGSTOP)
        answer = lab.ask()
        first.process.send_signal(signal.SIGCONT)
        assert (answer.attributes, opened) == (RELEASED, urls)


def test_a_server_that_is_passed_over_is_asked_once_the_other_is_lost(lab, tmp_path):
    with Slapd(tmp_path / "a", PEOPLE) as first, Slapd(tmp_path / "b", PEOPLE) as second:
        urls = [first.url, second.url]
        lab.configure(f'[directory]\nurl = {urls}\nbase = "{BASE}"\ntimeout_seconds = 1')
        first.process.send_signal(signal.SIGSTOP)
        meanwhile = lab.ask()
        first.process.send_signal(signal.SIGCONT)
        second.kill()
        assert [answer.attributes for answer in (meanwhile, lab.ask(), lab.ask())] == [RELEASED] * 3
        first.kill()
        assert (lab.ask().status, "is down" in lab.cause) == ("Responder", True)


def test_a_replica_that_is_still_empty_is_passed_over(lab, tmp_path):
    with Slapd(tmp_path / "a", "") as first, Slapd(tmp_path / "b", PEOPLE) as second:
        first.modify(f"dn: {BASE}\nchangetype: delete\n")
        lab.configure(f'[directory]\nurl = {[first.url, second.url]}\nbase = "{BASE}"')
        assert lab.ask().attributes == RELEASED
        second.kill()
        assert (lab.ask().status, "does not show the base" in lab.cause) == ("Responder", True)


@pytest.mark.parametrize(("scheme", "tls"), [("ldap", True), ("ldaps", True), ("ldap", False)])
def test_the_second_address_is_tried_if_the_first_accepts_and_hangs(
    lab, tmp_path, monkeypatch, scheme, tls
):
    """With neither TLS nor a bind, the first thing to hang is the search."""
    resolve = socket.getaddrinfo

    def two_addresses(host, port, *more, **options):
        hosts = ["127.0.0.2", "127.0.0.1"] if "type" in options and host == "127.0.0.1" else [host]
        return [found for each in hosts for found in resolve(each, port, *more, **options)]

    with Slapd(tmp_path / "a", PEOPLE) as slapd:
        url = slapd.url if scheme == "ldap" else slapd.ldaps_url
        secure = f'ca_file = "{slapd.ca_file}"\nstart_tls = true\n' if tls else ""
        lab.configure(f'[directory]\nurl = "{url}"\nbase = "{BASE}"\n{secure}timeout_seconds = 0.5')
        monkeypatch.setattr(socket, "getaddrinfo", two_addresses)
        with socket.create_server(("127.0.0.2", int(url.rpartition(":")[2]))) as silent:
            assert [lab.ask().attributes for _ in "12"] == [RELEASED] * 2
            silent.settimeout(0)
            silent.accept()[0].close()
            with pytest.raises(BlockingIOError):  # It was tried only once.
                silent.accept()


PERSON = {"voPersonCertificateDN": [USER], "mail": ["test1@example.org"]}


def people(base, asked):
    shown = {name: values for name, values in PERSON.items() if name in asked}
    return [entry(f"uid=test1,{BASE}" if shown or base != BASE else base, shown), done()]


class OddServer(MockLdap):
    """As GLAuth, its root DSE is an error. As Active Directory, it takes no bind by certificate."""

    def __init__(self, tls=None, identity=b""):
        self.tls, self.identity, self.binds = tls, identity, count()
        super().__init__(people)

    def talk(self, client):
        client = self.tls.wrap_socket(client, server_side=True) if self.tls else client
        while request := client.recv(65536):
            content = items(request)[0]
            number, operation, *_ = items(content)
            result = item(0x0A, b"\0") + item(4) + item(4)
            match content[2 + len(number)]:
                case 0x77:
                    messages = [item(0x78, result, item(0x8B, self.identity))]
                case 0x60:
                    next(self.binds)
                    messages = [item(0x61, item(0x0A, b"\x31"), item(4), item(4))]
                case _:
                    base, *_, attributes = items(operation)
                    asked = [name.decode() for name in items(attributes)]
                    messages = people(base.decode(), asked) if base else [done(50)]
            client.sendall(b"".join(item(0x30, item(2, number), part) for part in messages))


def test_check_passes_if_only_the_root_dse_fails(lab, cli):
    with OddServer() as server:
        lab.configure(f'[directory]\nurl = "{server.url}"\nbase = "{BASE}"')
        assert lab.ask().status == "Success"
        result = cli("check", lab.folder)
        assert result.exit_code == 0, result.output


@pytest.mark.parametrize(
    ("identity", "status"), [(b"u:EXAMPLE\\aa", "Success"), (b"", "Responder")]
)
def test_a_server_that_knows_our_certificate_gets_no_bind(lab, identity, status):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*pki.files(pki.party("tls")))
    lab.write("ca.pem", pem_of(pki.party("tls").certificate))
    certificate, key = pki.files(pki.party("sp"))
    with OddServer(context, identity) as server:
        lab.configure(
            f'[directory]\nurl = "{server.url.replace("ldap", "ldaps")}"\nbase = "{BASE}"\n'
            f'ca_file = "ca.pem"\ncertificate = "{certificate}"\nkey = "{key}"'
        )
        assert (lab.ask().status, next(server.binds) > 0) == (status, not identity)
