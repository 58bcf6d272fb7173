"""A running client follows its metadata, in a file or at a URL."""

import re
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import aa
from aa.client import metadata_sources
from aa.pki import generate
from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.client import assertion, client, relay
from tests.support.lab import HOLDER
from tests.support.messages import SP, USER, aggregate, self_query, signed, xmlsec1_verifies
from tests.support.tools import eventually, free_port
from tests.support.web import web_server

SIGNATURE = re.compile(r"(?s)<ds:Signature[ >].*?</ds:Signature>")
SIGNED = "[metadata]\nsign = true\n"
SIGNER, NEW = pki.party("signing"), pki.party("new")


def use_keys(lab, signing, tls):
    def listed(stems):
        files = (f'{{ key = "keys/{s}.key", certificate = "keys/{s}.crt" }}' for s in stems.split())
        return ", ".join(files)

    if not (lab.folder / "keys/new.key").exists():
        generate.save(NEW, lab.folder / "keys/new")
    lab.configure(f"{SIGNED}[keys]\nsigning = [{listed(signing)}]\ntls = [{listed(tls)}]")
    return lab.metadata()


def keys_in(document):
    role = document.partition(b"AttributeAuthorityDescriptor")[2]
    return re.findall(rb"X509Certificate>([^<]+)</", role)


def published_keys(lab):
    with lab.connect(None) as wire:
        return keys_in(wire.get("/metadata")[1])


@pytest.fixture
def always_due(monkeypatch):
    monkeypatch.setattr(metadata_sources, "REFRESH_SECONDS", 0)
    monkeypatch.setattr(metadata_sources, "RETRY_SECONDS", 0)


def test_a_rollover_needs_no_restart(lab, always_due):
    path = use_keys(lab, "signing", "tls")
    signers = lab.write("signers.pem", pem_of(SIGNER.certificate))
    url = f"https://127.0.0.1:{lab.port}/metadata"
    with lab.server() as server:
        by_file, stale = client(lab), aa.Client(path.read_bytes(), pki.party("sp"), entity_id=SP)
        by_url = aa.Client(url, pki.party("sp"), entity_id=SP, metadata_certificate=signers)
        verifiers = [aa.Verifier(path), aa.Verifier(url, metadata_certificate=signers)]
        assert all(each.query(USER).attributes for each in (by_file, by_url, stale))
        signers.write_bytes(pem_of(SIGNER.certificate) + pem_of(NEW.certificate))
        for stage in (("signing new", "tls new"), ("new signing", "new tls"), ("new", "new")):
            use_keys(lab, *stage)
            server.process.send_signal(signal.SIGHUP)
            with ThreadPoolExecutor(4) as threads:
                assert all(threads.map(lambda c: c.query(USER).attributes, [by_file, by_url] * 2))
            eventually(lambda: published_keys(lab) == keys_in(path.read_bytes()))
            answers = [by_file.query(USER), by_url.query(USER)]
        assert all(xmlsec1_verifies(answer.xml, NEW, "Assertion") for answer in answers)
        pushed = aa.Client(path, HOLDER).self_query().xml
        assert all(each.verify(pushed, HOLDER.certificate).attributes for each in verifiers)
        with pytest.raises(aa.VerificationError, match="any trusted key"):
            stale.query(USER)
        stale.close()
        with pytest.raises(aa.TransportError) as refusal:
            stale.query(USER)
    assert str(refusal.value).startswith(f"{lab.url}: the server's TLS key is not in the")
    assert str(refusal.value).endswith("give that CA as tls_ca (--tls-ca)")


@pytest.mark.parametrize("cache_seconds", [0, 60])
def test_a_withdrawn_key_ends_its_connection_and_cached_answers(lab, cache_seconds):
    seen = []
    with relay(lab, seen=seen), client(lab, cache_seconds=cache_seconds) as requester:
        assert requester.query(USER).attributes
        use_keys(lab, "signing", "new")
        with pytest.raises(aa.TransportError, match="TLS key"):
            requester.query(USER)
    assert len(seen) == 1


def test_a_bad_file_leaves_the_last_good_copy_until_that_expires(lab, caplog, monkeypatch):
    lab.configure("[metadata]\nvalid_days = 1")
    pushed, path = assertion(lab.ask(self_query(), tls=HOLDER)), lab.metadata()
    good = path.read_bytes()
    monkeypatch.chdir(lab.folder)
    verifier = aa.Verifier(path.name, clock=lambda: lab.now or pki.now())
    monkeypatch.chdir("/")
    expired = re.sub(rb'validUntil="\d{4}', b'validUntil="2001', good)
    for bad in (b"", good[:900], b"<html/>", expired, None):
        caplog.clear()
        path.unlink() if bad is None else path.write_bytes(bad)
        for _ in range(2):
            assert verifier.verify(pushed, HOLDER.certificate).attributes
        assert caplog.text.count("the last good copy is kept") == 1
    lab.now = pki.now() + 2 * pki.DAY
    with pytest.raises(aa.VerificationError, match=r"metadata of .* expired"):
        verifier.verify(pushed, HOLDER.certificate)


def test_an_authority_that_is_removed_or_in_doubt_is_not_believed(lab):
    pushed, good = assertion(lab.ask(self_query(), tls=HOLDER)), lab.metadata().read_bytes()
    first, second = lab.write("a.xml", good), lab.write("b.xml", good)
    verifier = aa.Verifier([first, second])
    first.write_text(aggregate())
    assert verifier.verify(pushed, HOLDER.certificate).attributes
    first.write_bytes(use_keys(lab, "new", "new").read_bytes())
    with pytest.raises(aa.VerificationError, match="described twice"):
        verifier.verify(pushed, HOLDER.certificate)
    for path in (first, second):
        path.write_text(aggregate())
    with pytest.raises(aa.VerificationError, match="does not describe"):
        verifier.verify(pushed, HOLDER.certificate)


class Publisher:
    def __init__(self, lab):
        lab.configure(SIGNED)
        self.pushed = assertion(lab.ask(self_query(), tls=HOLDER))
        self.document, self.status, self.fetches = lab.metadata().read_text(), 200, 0
        self.lab, self.port, self.open = lab, free_port(), threading.Event()
        self.url = f"https://127.0.0.1:{self.port}/metadata"
        self.open.set()

    def respond(self, *_):
        self.fetches += 1
        self.open.wait(20)
        return self.status, {}, self.document.encode()

    def verifier(self):
        return aa.Verifier(
            self.url,
            metadata_certificate=SIGNER.certificate,
            clock=lambda: self.lab.now or pki.now(),
        )

    def accepted_by(self, verifier):
        return verifier.verify(self.pushed, HOLDER.certificate).attributes


@pytest.fixture
def publisher(lab):
    publisher = Publisher(lab)
    with web_server(publisher.port, publisher.respond, pki.party("other")):
        yield publisher


def resigned(pattern, replacement, signer=SIGNER):
    def change(xml):
        bare = SIGNATURE.sub("", xml).partition("?>")[2].strip()
        return signed(re.sub(pattern, replacement, bare), signer)

    return change


BAD_COPIES = {
    "is not signed": lambda xml: SIGNATURE.sub("", xml),
    "does not verify": lambda xml: xml.replace("idp.example", "other.example"),
    "with the pinned certificate": resigned("idp.example", "other.example", NEW),
    "no validUntil": resigned(r'validUntil="[^"]*"', ""),
    "expired at 2001": resigned(r'validUntil="\d{4}', 'validUntil="2001'),
}


@pytest.mark.parametrize("cause", BAD_COPIES)
def test_a_bad_download_is_never_used(publisher, always_due, caplog, cause):
    running = publisher.verifier()
    publisher.document = BAD_COPIES[cause](publisher.document)
    with pytest.raises(aa.Error, match=cause):
        publisher.verifier()
    assert publisher.accepted_by(running)
    assert cause in caplog.text


def test_a_url_is_fetched_only_when_due_and_without_warnings(publisher):
    with warnings.catch_warnings(action="error"):
        verifier = publisher.verifier()
    assert publisher.accepted_by(verifier)
    assert publisher.fetches == 1


def test_an_outage_is_bridged_until_the_copy_expires(publisher, monkeypatch):
    monkeypatch.setattr(metadata_sources, "REFRESH_SECONDS", 0)
    verifier = publisher.verifier()
    publisher.status, publisher.fetches = 503, 0
    assert all(publisher.accepted_by(verifier) for _ in range(3))
    assert publisher.fetches == 1
    publisher.lab.now = pki.now() + 15 * pki.DAY
    with pytest.raises(aa.VerificationError, match=r"metadata of .* expired"):
        publisher.accepted_by(verifier)


def test_a_slow_download_holds_up_one_thread(publisher, always_due):
    verifier = publisher.verifier()
    publisher.fetches = 0
    publisher.open.clear()
    with ThreadPoolExecutor(1) as threads:
        fetching = threads.submit(publisher.accepted_by, verifier)
        eventually(lambda: publisher.fetches == 1)
        assert publisher.accepted_by(verifier)
        assert not fetching.done()
        publisher.open.set()
        assert fetching.result()


def test_a_url_and_its_certificate_go_together(publisher, lab, cli):
    command = ("verify", lab.write("pushed.xml", publisher.pushed), "--cert", pki.files(HOLDER)[0])
    signer = ("--metadata-cert", pki.files(SIGNER)[0])
    plain = publisher.url.replace("https", "http")
    assert "test1@example.org" in cli(*command, "--metadata", publisher.url, *signer).stdout
    assert "needs the certificate" in cli(*command, "--metadata", publisher.url).stderr
    assert "is for a URL" in cli(*command, "--metadata", lab.metadata(), *signer).stderr
    assert "not an https URL" in cli(*command, "--metadata", plain, *signer).stderr
