"""Our own certificate, and `ca_file`, towards a real slapd and a real Redis."""

import ctypes
import json
import ssl
import tempfile
from dataclasses import dataclass

import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    pkcs12,
)

from aa import InputError
from aa.base.http import add_anchors
from aa.check.site import examine
from aa.cli import main
from aa.pki.credentials import key_pem
from aa.pki.pem import der_of, pem_of
from aa.site.site import Site
from tests.support import pki
from tests.support.lab import PEOPLE, RELEASED, Lab
from tests.support.messages import query, signed
from tests.support.slapd import ADMIN, BASE, PASSWORD, Slapd
from tests.support.strict_tls import defaults_of_python_3_13
from tests.support.tools import AA, free_port, redis_server, run, tool

ROOT = pki.ca("CN=Test Root")
ISSUING, SIBLING = pki.ca("CN=Test Issuing", ROOT), pki.ca("CN=Test Sibling", ROOT)
SERVER = pki.chained(
    pki.issue("CN=server", ISSUING, extensions=[pki.address("127.0.0.1")]), ISSUING
)
OURS = pki.issue("CN=aa", ROOT)
OWN = 'certificate = "own.crt"\nkey = "own.key"\n'
# Only CN=aa sees mail, and only someone who is bound sees anything.
ACCESS = """
access to attrs=mail by dn.exact="cn=aa" read
access to * by users read by anonymous auth
"""


@dataclass
class Server:
    table: str
    settings: str


def slapd_that(verifies, folder):
    certificate, key = pki.files(SERVER)
    options = (
        f"TLSCertificateFile {certificate}\nTLSCertificateKeyFile {key}\n"
        f"TLSCACertificateFile {pki.files(ROOT)[0]}\nTLSVerifyClient {verifies}\n{ACCESS}"
    )
    return Slapd(folder, PEOPLE, options=options)


def directory(url):
    return Server("directory", f'url = "{url}"\nbase = "{BASE}"\nstart_tls = true\n')


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("servers"), free_port()
    certificate, key = pki.files(SERVER)
    options = ("--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key)
    with (
        slapd_that("demand", folder / "slapd") as slapd,
        redis_server(folder, *options, "--tls-ca-cert-file", pki.files(ROOT)[0]),
    ):
        yield {
            "ldaps": directory(slapd.ldaps_url),
            "start_tls": directory(slapd.url),
            "redis": Server("store", f'url = "rediss://127.0.0.1:{port}"\n'),
        }


@pytest.fixture(params=["ldaps", "start_tls", "redis"])
def server(servers, request):
    return servers[request.param]


def use(lab, server, credential=OURS, *, ca=ROOT, more=OWN):
    lab.write("ca.pem", pem_of(ca.certificate))
    lab.write("own.crt", b"".join(map(pem_of, credential.der_chain)))
    lab.write("own.key", key_pem(credential.key)).chmod(0o600)
    lab.configure(f'[{server.table}]\n{server.settings}ca_file = "ca.pem"\n{more}')


def ask(lab):
    return lab.ask(signed(query(), pki.party("sp")), tls=None)


def findings(lab, level):
    return [text for found, text in examine(Site(lab.folder), pki.now()) if found == level]


def test_a_server_that_demands_a_certificate_gets_ours(lab, server):
    use(lab, server)
    assert ask(lab).attributes == RELEASED
    assert findings(lab, "fault") == []


def test_our_issuers_are_sent_too(lab, server):
    issued = pki.issue("CN=aa", SIBLING)
    use(lab, server, pki.chained(issued, SIBLING))
    assert ask(lab).attributes == RELEASED
    use(lab, server, issued)
    assert ask(lab).status == "Responder"


def test_without_a_certificate_the_remedy_is_named(lab, server):
    use(lab, server, more="")
    assert ask(lab).status == "Responder"
    for text in (lab.cause, *findings(lab, "fault")):
        assert "if it wants a client certificate, set certificate and key" in text


@pytest.mark.parametrize(
    "credential",
    [pki.issue("CN=aa", pki.ca("CN=Stranger")), pki.issue("CN=aa", ROOT, days=(-9, -1))],
    ids=["another CA's", "expired"],
)
def test_a_certificate_that_the_server_refuses(lab, server, credential):
    use(lab, server, credential)
    assert ask(lab).status == "Responder"
    assert "check that our certificate is valid, and that it trusts the CA" in lab.cause


@pytest.mark.parametrize(("ca", "status"), [(ISSUING, "Success"), (SIBLING, "Responder")])
def test_the_issuing_ca_alone_is_enough_and_admits_no_sibling(lab, server, ca, status):
    use(lab, server, ca=ca)
    assert ask(lab).status == status


def test_with_a_ca_file_the_systems_cas_do_not_count(lab, server, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(pki.files(ROOT)[0]))
    use(lab, server, ca=SIBLING)
    assert ask(lab).status == "Responder"
    lab.configure(f"[{server.table}]\n{server.settings}{OWN}")
    assert ask(lab).status == "Success"


def forms(credential):
    """The content of the certificate's file, and of the key's if it has one of its own."""
    key, der = credential.key, credential.der_chain[0]
    for encoding, certificate in ((Encoding.PEM, pem_of(der)), (Encoding.DER, der)):
        for layout in (PrivateFormat.PKCS8, PrivateFormat.TraditionalOpenSSL):
            yield certificate, key.private_bytes(encoding, layout, NoEncryption())
    for charset in ("utf-8-sig", "utf-16"):
        texts = (pem.decode().replace("\n", "\r\n") for pem in (pem_of(der), key_pem(key)))
        yield tuple(text.encode(charset) for text in texts)
    yield pem_of(ROOT.certificate) + pem_of(der), key_pem(key)
    yield pem_of(der) + key_pem(key), None
    yield (
        pkcs12.serialize_key_and_certificates(b"", key, credential.certificate, [], NoEncryption()),
        None,
    )


@pytest.mark.parametrize("kind", ["rsa2048", "p256"])
@pytest.mark.parametrize("name", ["ldaps", "redis"])
def test_every_form_of_file_that_keys_takes(lab, servers, name, kind):
    credential = pki.issue("CN=aa", ROOT, private=pki.key("own", kind))
    for certificate, key in forms(credential):
        key_file = "own.key" if key else "own.crt"
        pair = f'certificate = "own.crt"\nkey = "{key_file}"\n'
        use(lab, servers[name], more=f"{pair}[keys.tls]\n{pair}")
        lab.write("own.crt", certificate)
        lab.write("own.key", key or b"")
        assert ask(lab).attributes == RELEASED


def test_on_a_read_only_root(lab, servers):
    if run(tool("unshare"), "-m", "true", check=False).returncode:
        pytest.skip("a mount namespace needs root")
    use(
        lab,
        servers["ldaps"],
        more=f'{OWN}[store]\n{servers["redis"].settings}ca_file = "ca.pem"\n{OWN}',
    )
    script = f"""
        for folder in / /tmp /var/tmp {tempfile.gettempdir()}; do
            mountpoint -q $folder || mount --rbind $folder $folder
            mount -o remount,bind,ro $folder
        done
        mount -t tmpfs state {lab.folder}/state
        cd /
        if mktemp; then exit 9; fi
        exec "$@"
    """
    done = run("unshare", "-m", "sh", "-ec", script, "sh", *AA, "check", lab.folder, "--json")
    assert json.loads(done.stdout)["faults"] == []


def test_we_are_the_certificates_subject_unless_there_is_a_bind_dn(lab, servers):
    other = pki.issue("CN=other", ROOT)
    use(lab, servers["ldaps"], other)
    assert ask(lab).attributes.keys() == RELEASED.keys() - {"mail"}
    for password, attributes in ((PASSWORD, RELEASED), ("wrong", {})):
        lab.write("password", password)
        bind = f'bind_dn = "{ADMIN}"\npassword_file = "password"\n'
        use(lab, servers["ldaps"], other, more=OWN + bind)
        assert ask(lab).attributes == attributes
    assert "invalidCredentials" in lab.cause


def test_a_directory_that_ignores_our_certificate_is_not_read_anonymously(lab, tmp_path):
    with slapd_that("never", tmp_path / "slapd") as slapd:
        use(lab, directory(slapd.ldaps_url))
        assert ask(lab).status == "Responder"
    assert "the bind by our certificate (SASL EXTERNAL) was refused" in lab.cause


@pytest.mark.parametrize(("subject", "gains"), [("CN=aa", False), ("CN=other", True)])
def test_diff_sees_what_another_certificate_may_read(lab, servers, tmp_path, subject, gains):
    new = Lab(tmp_path / "new")
    use(lab, servers["ldaps"], pki.issue(subject, ROOT))
    use(new, servers["ldaps"])
    result = CliRunner().invoke(main, ["diff", str(lab.folder), str(new.folder)])
    assert ("mail" in result.output, result.exit_code) == (gains, int(gains)), result.output


@pytest.mark.parametrize("name", ["ldaps", "redis"])
def test_mistakes_are_named_when_the_site_loads(lab, servers, name):
    def refused(words):
        with pytest.raises(InputError, match=words):
            Site(lab.folder)

    server = servers[name]
    for more, words in {
        'key = "own.key"': "certificate and key go together",
        'certificate = "own.crt"': "certificate and key go together",
        'certificate = "own.crt"\nkey = "pkcs11:token=a"': "only signing keys can be in a token",
        'certificate = "own.crt"\nkey = "none.key"': "none.key: No such file",
        'certificate = "ca.pem"\nkey = "own.key"': "own.key: the private key does not belong",
    }.items():
        use(lab, server, more=more)
        refused(words)
    use(lab, server)
    lab.write("own.key", key_pem(OURS.key, b"secret"))
    refused("own.key: the key is encrypted")
    weak = (
        "-newkey",
        "rsa:1024",
        "-nodes",
        "-subj",
        "/CN=weak",
        "-keyout",
        lab.folder / "weak.key",
    )
    use(lab, server)
    issuer = run(tool("openssl"), "req", "-x509", *weak).stdout
    lab.write("own.crt", pem_of(OURS.certificate).decode() + issuer)
    refused("own.crt: OpenSSL will not use it for TLS: ca key too small")


@pytest.mark.parametrize(
    "table",
    [
        '[store]\nurl = "redis://127.0.0.1"',
        "[store]",
        f'[directory]\nbase = "{BASE}"\nurl = ["ldaps://127.0.0.1", "ldap://127.0.0.1"]',
    ],
)
def test_a_certificate_is_never_accepted_and_left_unused(lab, table):
    lab.configure(f"{table}\n{OWN}")
    with pytest.raises(InputError, match="certificate needs TLS"):
        Site(lab.folder)


@pytest.mark.parametrize("name", ["ldaps", "redis"])
def test_check_looks_at_the_keys_mode_and_the_certificates_end(lab, servers, name):
    use(lab, servers[name], pki.issue("CN=aa", ROOT, days=(-1, 900)))
    assert not any("own." in text for text in findings(lab, "warning"))
    use(lab, servers[name], pki.issue("CN=aa", ROOT, days=(-1, 2)))
    (lab.folder / "own.key").chmod(0o644)
    assert any("own.crt: it" in text for text in findings(lab, "warning"))
    [fault] = findings(lab, "fault")
    assert "own.key: anyone can read this secret" in fault


def test_an_error_that_another_library_left_in_openssl_keeps_no_ca_from_loading():
    """SoftHSM leaves this one when it starts."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    assert not ctypes.CDLL("libcrypto.so.3").ENGINE_by_id(b"none")
    add_anchors(context, [der_of(ca.certificate) for ca in (ROOT, ISSUING)])
    assert len(context.get_ca_certs()) == 2


def test_the_systems_cas_need_no_key_identifiers(lab, server, monkeypatch):
    defaults_of_python_3_13(monkeypatch)
    use(lab, server)
    for ca, status in ((ROOT, "Success"), (ISSUING, "Success"), (SIBLING, "Responder")):
        monkeypatch.setenv("SSL_CERT_FILE", str(pki.files(ca)[0]))
        lab.configure(f"[{server.table}]\n{server.settings}{OWN}")
        assert ask(lab).status == status
