import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from aa import InputError
from aa.directory import cache
from aa.directory.ldap import connection as ldap_connection
from aa.directory.ldap import directory as ldap
from aa.server.readiness import readiness
from aa.site.site import Site, read_config
from tests.support import pki
from tests.support.lab import PEOPLE, RELEASED
from tests.support.messages import UNKNOWN, USER, query
from tests.support.slapd import ADMIN, BASE, PASSWORD, Slapd, person
from tests.support.tools import eventually, free_port


@pytest.fixture
def slapd(tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE) as server:
        yield server


def use(lab, urls, more=""):
    lab.configure(f'[directory]\nurl = {urls!r}\nbase = "{BASE}"\n{more}')


@pytest.mark.parametrize("way", ["ldaps", "start_tls"])
def test_tls_checks_the_certificate_and_the_host_name(lab, tmp_path, way):
    def status(server, ca_file):
        url = server.ldaps_url if way == "ldaps" else server.url
        use(lab, url, "start_tls = true\n" + (f'ca_file = "{ca_file}"' if ca_file else ""))
        return lab.ask().status

    with (
        Slapd(tmp_path / "right", PEOPLE, options="security tls=1") as right,
        Slapd(tmp_path / "misnamed", PEOPLE, address="127.0.0.2") as misnamed,
    ):
        assert status(right, right.ca_file) == "Success"
        for server, ca_file in (
            (right, misnamed.ca_file),
            (right, None),
            (misnamed, misnamed.ca_file),
        ):
            assert status(server, ca_file) == "Responder"
            assert "cannot be used" in lab.cause
            assert "TLS failed: its certificate is not accepted: " in lab.cause


def test_plain_ldap_gets_start_tls_except_on_loopback(lab):
    use(lab, ["ldap://ldap.example.org", "ldap://localhost", "ldaps://ldap.example.org"])
    endpoints = read_config(lab.folder).directory.endpoints()
    assert [(e.port, e.start_tls) for e in endpoints] == [(389, True), (389, False), (636, False)]


def test_the_service_bind_takes_its_secret_from_a_file_or_the_environment(
    lab, tmp_path, monkeypatch, caplog
):
    with Slapd(tmp_path / "slapd", PEOPLE, options="require authc") as slapd:
        use(lab, slapd.url)
        assert lab.ask().status == "Responder"
        use(lab, slapd.url, f'bind_dn = "{ADMIN}"\npassword_file = "secret"')
        lab.write("secret", f"\ufeff{PASSWORD}\r\n")
        assert lab.ask().attributes == RELEASED
        lab.write("secret", "wrong secret")
        assert lab.ask().status == "Responder"
        assert "invalidCredentials" in lab.cause
        assert "wrong secret" not in lab.cause + caplog.text
        use(lab, slapd.url, f'bind_dn = "{ADMIN}"\npassword_env = "AA_TEST_SECRET"')
        monkeypatch.setenv("AA_TEST_SECRET", PASSWORD)
        assert lab.ask().attributes == RELEASED
        monkeypatch.setenv("AA_TEST_SECRET", "")
        with pytest.raises(InputError, match="AA_TEST_SECRET is not set"):
            Site(lab.folder)


def test_connections_are_pooled_and_answers_never_mixed_up(lab, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(
        ldap, "Connection", lambda *a: opened.append(a) or ldap_connection.Connection(*a)
    )
    people = "".join(person(f"u{n}", ("voPersonCertificateDN", f"CN={n},C=US")) for n in range(60))
    with Slapd(tmp_path / "slapd", people) as slapd, ThreadPoolExecutor(4) as threads:
        use(lab, slapd.url)
        assert lab.ask().status == UNKNOWN
        mails = threads.map(lambda n: lab.ask(query(f"CN={n},C=US")).attributes["mail"], range(60))
        assert list(mails) == [[f"u{n}@example.org"] for n in range(60)]
    assert 1 <= len(opened) <= 4


def test_a_removed_value_is_gone_at_once(lab, slapd):
    use(lab, slapd.url)
    assert "isMemberOf" in lab.ask().attributes
    slapd.modify(f"dn: uid=test1,{BASE}\nchangetype: modify\ndelete: isMemberOf\n")
    assert "isMemberOf" not in lab.ask().attributes


def test_a_restart_between_two_queries_goes_unnoticed(lab, slapd):
    use(lab, slapd.url)
    assert lab.ask().status == "Success"
    slapd.kill()
    slapd.start()
    assert lab.ask().status == "Success"


def test_an_outage_is_never_an_unknown_principal(lab, slapd):
    use(lab, slapd.url)
    slapd.kill()
    assert lab.ask().status == "Responder"
    assert lab.ask(query("CN=Nobody,C=US")).status == "Responder"
    slapd.start()
    eventually(lambda: lab.ask().status == "Success")


def test_failover_passes_a_dead_server_and_a_silent_one(lab, slapd):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        urls = [f"ldap://127.0.0.1:{port}" for port in (free_port(), silent.getsockname()[1])]
        use(lab, urls, "timeout_seconds = 0.3")
        assert lab.ask().status == "Responder"
        assert "timed out" in lab.cause
        use(lab, [*urls, slapd.url], "timeout_seconds = 0.3")
        assert lab.ask().attributes == RELEASED


def test_a_wrong_base_is_the_authoritys_fault(lab, slapd):
    lab.configure(slapd.settings.replace("ou=people", "ou=typo"))
    assert lab.ask().status == "Responder"
    assert "noSuchObject" in lab.cause


def test_a_servers_own_size_limit_cannot_hide_a_second_entry(lab, tmp_path):
    people = PEOPLE + "\n" + person("twin", ("voPersonCertificateDN", USER))
    with Slapd(tmp_path / "slapd", people, options="sizelimit 1") as slapd:
        use(lab, slapd.url)
        assert lab.ask().status == UNKNOWN


def test_referrals_are_not_followed(lab, slapd, tmp_path):
    referral = (
        f"dn: ou=more,{BASE}\nobjectClass: referral\nobjectClass: extensibleObject\nou: more\n"
        f"ref: {slapd.url}/{BASE}\n"
    )
    with Slapd(tmp_path / "referring", referral) as referring:
        use(lab, referring.url)
        assert (lab.ask().status, "shows no entries" in lab.cause) == ("Responder", True)


def test_the_cache_is_used_but_never_stores_an_outage(lab, slapd):
    use(lab, slapd.url, "cache_seconds = 600")
    slapd.kill()
    assert lab.ask().status == "Responder"
    slapd.start()
    eventually(lambda: lab.ask().status == "Success")
    slapd.kill()
    assert lab.ask(query(USER)).attributes == RELEASED
    assert lab.ask(query("CN=Nobody,C=US")).status == "Responder"
    assert not readiness(lab.authority.site, pki.now())["directory"]


def test_the_cache_expires(lab, slapd):
    use(lab, slapd.url, "cache_seconds = 0.2")
    assert "isMemberOf" in lab.ask().attributes
    slapd.modify(f"dn: uid=test1,{BASE}\nchangetype: modify\ndelete: isMemberOf\n")
    eventually(lambda: "isMemberOf" not in lab.ask().attributes)


def test_the_cache_is_bounded_and_large_entries_arrive_whole(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 250_000)
    sizes = {"a": 100_000, "b": 100_000, "c": 100_000, "huge": 300_000}
    people = "".join(
        person(
            uid, ("voPersonCertificateDN", f"CN={uid},C=US"), ("isMemberOf", "grid-" + "x" * size)
        )
        for uid, size in sizes.items()
    )
    with Slapd(tmp_path / "slapd", people) as slapd:
        use(lab, slapd.url, "cache_seconds = 600")
        for uid, size in sizes.items():
            assert lab.ask(query(f"CN={uid},C=US")).attributes["isMemberOf"] == [
                "grid-" + "x" * size
            ]
    kept = [uid for uid in sizes if lab.ask(query(f"CN={uid},C=US")).status == "Success"]
    assert kept == ["b", "c"]


@pytest.mark.parametrize(
    ("access", "attribute", "status"),
    [
        ("", "createTimestamp", "Success"),
        ("", "createTimestam", "Responder"),
        ('access to dn.base="cn=Subschema" by * none\n', "createTimestamp", "Responder"),
    ],
)
def test_now_is_compared_only_with_what_the_schema_shows(lab, tmp_path, access, attribute, status):
    ldif = person("test1", ("voPersonCertificateDN", USER))
    with Slapd(tmp_path / "ldap", ldif, options=access + "access to * by * read") as server:
        lab.configure(server.settings + f'filter = "(|(uid=*)({attribute}<={{now}}))"')
        assert lab.ask().status == status
    assert status == "Success" or "which the schema does not show" in lab.cause
