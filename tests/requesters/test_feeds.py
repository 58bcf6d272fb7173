import json
import re
import signal
from datetime import UTC, datetime

import pytest
from lxml import etree

from aa import InputError
from aa.pki.pem import pem_of
from aa.saml.elements import key_info_certificates
from aa.server.readiness import readiness
from tests.support import pki
from tests.support.federation import ENTITY_PATH, SIGNER, feed, valid
from tests.support.lab import RELEASED
from tests.support.load import Load
from tests.support.messages import (
    DENIED,
    NS,
    SP,
    aggregate,
    entity,
    key_descriptor,
    query,
    signed,
    xmlns,
)
from tests.support.tools import eventually, public_data


def wrapped():
    """The genuine feed's signature, on a forged feed that has the genuine one inside it."""
    genuine = feed(entity("urn:genuine"))
    signature = re.search(r"(?s)<ds:Signature .*?</ds:Signature>", genuine)[0]
    return aggregate(signature, genuine.replace(signature, ""), entity(), extra='ID="_forged"')


@pytest.mark.parametrize(
    ("document", "problem"),
    [
        (lambda: aggregate(entity()), "has no Signature"),
        (lambda: feed(signer=pki.party("other")), "does not verify"),
        (lambda: feed(entity("urn:genuine")).replace("urn:genuine", SP), "does not verify"),
        (wrapped, "covers another element"),
        (lambda: wrapped().replace("_forged", "_feed"), "another element has the signed"),
        (lambda: feed(method=NS["ds"] + "rsa-sha1"), "allow_sha1"),
        (lambda: feed(extra=valid(-1)), "expired"),
        (lambda: feed()[:900], "not well-formed"),
        (lambda: None, "HTTP 404"),
    ],
)
def test_a_feed_that_cannot_be_believed_is_not_taken(lab, federation, document, problem):
    federation.documents["/feed"] = document()
    with pytest.raises(InputError, match=f"/feed: .*{problem}"):
        federation.refresh()
    assert lab.ask().status == DENIED
    assert not readiness(lab.authority.site, pki.now())["metadata"]
    federation.documents["/feed"] = feed()
    federation.refresh()
    assert lab.ask().attributes == RELEASED


def test_what_is_hidden_in_the_signature_is_neither_read_nor_fetched(lab, federation):
    manifest = (
        f'<ds:Manifest><ds:Reference URI="http://127.0.0.1:{federation.port}/lure">'
        f'<ds:DigestMethod Algorithm="{NS["ds"]}sha1"/><ds:DigestValue/>'
        "</ds:Reference></ds:Manifest>"
    )
    hidden = f"<ds:Object {xmlns('ds')}>{manifest}{entity()}</ds:Object></ds:Signature>"
    federation.documents["/feed"] = feed(entity("urn:other")).replace("</ds:Signature>", hidden)
    federation.refresh()
    assert lab.ask().status == DENIED
    assert federation.requests == [("/feed", 200)]


def test_one_bad_entity_does_not_spoil_a_feed(lab, federation):
    federation.documents["/feed"] = feed(entity("urn:keyless", ""), entity())
    assert "urn:keyless" in federation.refresh()[0]
    assert lab.ask().status == "Success"


def test_the_size_limit_holds_for_a_compressed_feed(lab, federation):
    federation.configure("[limits]\nmetadata_bytes = 100_000")
    federation.documents["/feed"] = feed() + " " * 100_000
    with pytest.raises(InputError, match="limit of 100000 bytes"):
        federation.refresh()


def test_a_copy_survives_an_outage_and_a_restart_but_never_its_expiry(lab, federation):
    federation.refresh()
    federation.down = True
    with pytest.raises(InputError, match="HTTP 503"):
        federation.refresh()
    federation.configure()
    assert lab.ask().attributes == RELEASED
    assert readiness(lab.authority.site, pki.now())["metadata"]
    lab.now = pki.now() + 7 * pki.DAY
    assert lab.ask().status == DENIED
    assert not readiness(lab.authority.site, lab.now)["metadata"]


def test_a_copy_counts_only_while_its_signature_would_be_accepted(lab, federation):
    federation.documents["/feed"] = feed(method=NS["ds"] + "rsa-sha1", uri="")
    federation.configure("allow_sha1 = true")
    federation.refresh()
    lab.write("federation.crt", pem_of(pki.party("other").certificate) + pem_of(SIGNER.certificate))
    assert lab.ask().status == "Success"
    federation.configure()
    assert lab.ask().status == DENIED
    federation.configure("allow_sha1 = true")
    lab.write("federation.crt", pem_of(pki.party("other").certificate))
    assert lab.ask().status == DENIED


@pytest.mark.parametrize(
    ("extra", "seconds"),
    [
        (valid, 3600),
        (lambda: valid() + ' cacheDuration="PT10M"', 600),
        (lambda: valid() + ' cacheDuration="PT0S"', 60),
        (lambda: valid() + ' cacheDuration="P1D"', 3600),
        (lambda: valid(1 / 24), 1800),
    ],
)
def test_when_a_copy_is_due(lab, federation, extra, seconds):
    lab.now = pki.now()
    federation.documents["/feed"] = feed(extra=extra())
    for status in (200, 304):
        federation.refresh()
        [path] = lab.folder.glob("state/feeds/*/*")
        assert path.stat().st_mtime - lab.now.timestamp() == pytest.approx(seconds, abs=2)
        assert federation.requests[-1] == ("/feed", status)
    assert b"<" not in path.read_bytes()


@pytest.mark.parametrize("entity_id", [None, SP], ids=["aggregate", "MDQ"])
def test_a_copy_of_format_1_serves_until_it_is_fetched_anew(lab, federation, request, entity_id):
    if entity_id:
        request.getfixturevalue("mdq")
    federation.refresh(entity_id)
    [path] = lab.folder.glob("state/feeds/*/*")
    header, line = map(json.loads, path.read_text().splitlines())
    del header["saml1"], line["before"], line["encryption_keys"][0]["transport"]
    header |= {"format": 1, "left_out": [] if entity_id else ["urn:keyless"]}
    path.write_text(f"{json.dumps(header)}\n{json.dumps(line)}\n")
    lab.serving, lab._authority = True, None
    assert lab.ask().attributes == RELEASED
    assert path.stat().st_mtime == 0
    for status in (200, 304):
        federation.refresh(entity_id)
        assert federation.requests[-1][1] == status
    lab._authority = None
    assert lab.ask().attributes == RELEASED
    assert path.stat().st_mtime > 0


def test_the_sites_own_file_overrides_a_feed(lab, federation):
    federation.refresh()
    lab.write("metadata/sp.xml", entity(SP, key_descriptor(pki.party("other"))))
    assert [lab.ask().status, lab.ask(tls=pki.party("other")).status] == [DENIED, "Success"]


@pytest.mark.parametrize("fault", ["no key", "two files", "twice in one file"])
def test_a_feed_does_not_stand_in_for_an_own_description_that_is_left_out(lab, federation, fault):
    federation.refresh()
    assert lab.ask().status == "Success"
    pinned, renewed = (entity(SP, key_descriptor(pki.party(name))) for name in ("other", "tls"))
    files = {
        "no key": [entity(SP, "")],
        "two files": [pinned, renewed],
        "twice in one file": [aggregate(pinned, renewed)],
    }
    for number, content in enumerate(files[fault]):
        lab.write(f"metadata/{number}.xml", content)
    assert lab.ask().status == DENIED
    assert "left out" in lab.cause


def test_the_server_fetches_first_and_then_refreshes_beside_the_queries(lab, federation):
    federation.configure("refresh_seconds = 2")
    with lab.server() as server, lab.connect() as wire:
        with Load(lab) as load:
            eventually(lambda: ("/feed", 304) in federation.requests)
            federation.down = True
            server.logged("HTTP 503")
            load.sees("Success")
        assert set(load.outcomes) == {"Success"}
        federation.down, federation.documents["/feed"] = False, feed(entity("urn:other"))
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: wire.ask().status == DENIED)


def test_check_and_explain_fetch_but_store_nothing(lab, federation, cli):
    assert json.loads(cli("check", lab.folder, "--json").stdout)["warnings"] == []
    subject = ("--subject", "CN=Test User 1,O=Example Grid,C=US")
    assert cli("explain", lab.folder, "--requester", SP, *subject).exit_code == 0
    assert list((lab.folder / "state").iterdir()) == []
    federation.documents["/feed"] = feed(extra=valid(1))
    assert "the feed expires at" in cli("check", lab.folder).stdout
    federation.down = True
    assert cli("check", lab.folder).exit_code == 1


@pytest.mark.parametrize(
    ("name", "setting", "at_least"),
    [("wayf-edugain.xml", "", 10), ("swamid-1.0.xml", "allow_sha1 = true", 1)],
)
def test_real_feeds(lab, federation, name, setting, at_least):
    document = public_data(f"data/metadata/{name}").read_bytes()
    federation.documents["/feed"] = document
    lab.write("federation.crt", key_info_certificates(etree.fromstring(document)[0])[0])
    with pytest.raises(InputError, match=r"expired at 2019|allow_sha1"):
        federation.refresh()
    federation.configure(setting)
    lab.now = datetime(2019, 7, 20, tzinfo=UTC)
    federation.refresh()
    assert len(list(lab.authority.site.requesters.known())) >= at_least


def test_mdq_is_asked_once_and_its_answer_survives_an_outage_and_a_restart(lab, mdq):
    assert [lab.ask().attributes for _ in range(2)] == [RELEASED] * 2
    mdq.down = True
    mdq.configure("mdq = true", "/mdq/")
    assert lab.ask().attributes == RELEASED
    assert mdq.requests == [(ENTITY_PATH, 200)]
    lab.now = pki.now() + 7 * pki.DAY
    assert lab.ask().status == DENIED


@pytest.mark.parametrize(
    "document",
    [
        entity,
        lambda: signed(entity(extra=valid()), pki.party("other")),
        lambda: signed(entity("urn:other", extra=valid()), SIGNER),
    ],
    ids=["unsigned", "another signer", "another entity"],
)
def test_a_wrong_mdq_answer_makes_no_requester(lab, mdq, document):
    mdq.documents[ENTITY_PATH] = document()
    assert lab.ask().status == DENIED


def test_a_look_up_that_failed_is_made_again(lab, mdq, breaker_clock):
    mdq.down = True
    assert lab.ask().status == DENIED
    assert "HTTP 503" in lab.cause
    mdq.down = False
    assert (lab.ask().status, len(mdq.requests)) == (DENIED, 1)
    breaker_clock.seconds += 1
    assert lab.ask().status == "Success"


def test_mdq_look_ups_are_cached_and_rate_limited(lab, mdq):
    lab.now = pki.now()
    assert lab.ask().status == "Success"
    lab.ask(query(issuer="urn:no-credential"), tls=None)
    for issuer in ["urn:../a?b#c"] * 3 + [".."] + [f"urn:unknown:{n}" for n in range(20)]:
        assert lab.ask(query(issuer=issuer)).status == DENIED
    assert "rate limit" in lab.cause
    assert len(mdq.requests) == 5
    assert mdq.requests[1] == ("/mdq/entities/urn%3A..%2Fa%3Fb%23c", 404)
    assert lab.ask().status == "Success"


def test_the_server_drops_an_entity_that_mdq_no_longer_has(lab, mdq):
    mdq.configure("mdq = true\nrefresh_seconds = 1", "/mdq")
    with lab.server(), lab.connect() as wire:
        assert wire.ask().status == "Success"
        eventually(lambda: (ENTITY_PATH, 304) in mdq.requests)
        del mdq.documents[ENTITY_PATH]
        eventually(lambda: wire.ask().status == DENIED)
