"""The manual's recipe, with hierarchies shaped like those of PIV and CAC."""

import json
import shutil
import tomllib

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, pkcs7
from cryptography.x509.oid import ExtendedKeyUsageOID

from aa.pki.certificate import certificate_of
from aa.pki.paths.policies import meets_policies
from aa.site.site import Site
from tests.support import cards, pki
from tests.support.ca_server import CaServer, crl_point, openssl_ocsp, responder
from tests.support.manual import blocks
from tests.support.messages import DENIED, USER, self_query
from tests.support.tools import ROOT, public_data

RECIPE = blocks("toml", (ROOT / "docs/smart-cards.md").read_text())[0]
ANCHORS = tomllib.loads(RECIPE)["ca"]
SOFTWARE, SID = "2.16.840.1.101.3.2.1.3.6", "S-1-5-21-1-2-3-1105"
USES = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SMARTCARD_LOGON]


@pytest.mark.parametrize(
    ("anchor", "encoding"),
    [(ANCHORS[0], Encoding.DER), (ANCHORS[-1], Encoding.PEM)],
    ids=["PIV", "CAC"],
)
def test_the_recipe(lab, cli, anchor, encoding):
    hardware = anchor["require_policies"][-1]
    roots = {entry["subject"]: pki.ca(entry["subject"]) for entry in ANCHORS}
    root = roots[anchor["subject"]]
    with CaServer() as web:
        limits = [cards.policies(hardware, SOFTWARE), (x509.PolicyConstraints(0, 0), True)]
        ca = pki.ca("CN=ID CA", root, extensions=[cards.IS_CA, *limits, crl_point(web.url("crl"))])
        extensions = [
            pki.key_usage("digital_signature"),
            (x509.ExtendedKeyUsage(USES), False),
            cards.names(cards.upn("1234567890@mil"), x509.RFC822Name("test@example.org")),
            cards.sid_extension(SID),
            responder(web.url("ocsp")),
        ]
        card, lost, software = (
            pki.issue(USER, ca, extensions=[*extensions, cards.policies(policy)])
            for policy in (hardware, hardware, SOFTWARE)
        )
        web.pages["crl"] = pki.crl(root)
        web.pages["ocsp"] = openssl_ocsp(ca, good=[card, software], revoked=[lost])
        bundle = [c.certificate for c in (ca, *roots.values())]
        lab.write("trust/bundle.p7b", pkcs7.serialize_certificates(bundle, encoding))
        lab.configure(RECIPE)

        shown = json.loads(cli("inspect", pki.files(card)[0], "--json").stdout)
        assert (shown["upns"], shown["sids"]) == (["1234567890@mil"], [SID])
        assert shown["alternative_names"][1] == "email:test@example.org"
        assert shown["key_usage"] == ["digitalSignature"]
        assert shown["extended_key_usage"] == ["clientAuth", "smartcardLogon"]
        assert (shown["policies"], shown["ocsp_urls"]) == ([hardware], [web.url("ocsp")])
        assert json.loads(cli("inspect", pki.files(ca)[0], "--json").stdout)["crl_urls"] == [
            web.url("crl")
        ]

        for holder, state in ((card, "good"), (lost, "revoked")):
            done = cli("explain", lab.folder, "--self", "--subject", pki.files(holder)[0], "--json")
            report = json.loads(done.stdout)
            path = [(link["subject"], link["revocation"]) for link in report["path"]]
            assert path == [(USER, state), ("CN=ID CA", "good")]
            assert (report["anchor"], done.exit_code) == (anchor["subject"], holder is lost)

        with lab.server():
            for holder, status in ((card, "Success"), (lost, DENIED), (software, DENIED)):
                with lab.connect(holder) as wire:
                    assert wire.ask(self_query()).status == status
        assert "polic" in lab.cause


def test_the_recipe_takes_hardware_and_no_software_from_each_ca_that_dod_publishes(lab):
    (lab.folder / "trust/ca.pem").unlink()
    bundle = public_data("data/pki/dod/Certificates_PKCS7_v5_14_DoD.pem.p7b")
    shutil.copy(bundle, lab.folder / "trust")
    lab.configure(RECIPE)
    site = Site(lab.folder)
    roots = {root.subject: root for root in site.trust.graph.anchors}
    assert len(roots) == 4
    assert roots.keys() <= site.config.ca_settings.keys()
    # We lack DoD's keys, so these stand in for cards where no signature is checked.
    holders = {
        oid: certificate_of(pki.issue(USER, extensions=[cards.policies(oid)]).certificate)
        for oid in (f"2.16.840.1.101.2.1.11.{number}" for number in range(36, 45))
    }
    hardware = set(list(holders)[-3:])
    issuing = [ca for ca, distance in site.trust.graph.distance.items() if distance]
    assert len(issuing) > 40
    for ca in issuing:
        root, required = roots[ca.issuer], site.config.demands(ca.issuer).policies
        taken = {
            o for o, card in holders.items() if meets_policies((card, ca, root), root, required)
        }
        assert taken == hardware & set(ca.policies) != set()
