"""An entity means the same in a file, in an aggregate and by MDQ."""

import re
from urllib.parse import quote

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.support import pki
from tests.support.federation import feed
from tests.support.lab import POLICY
from tests.support.messages import DENIED, NS, SP, entity, key_descriptor, query, stamp
from tests.support.metadata import DS11, PAST, SOON, WEAK, bare, encoded, saml1

OWN, OTHER, CURVE = pki.party("sp"), pki.party("other"), pki.party("sp", "p256")


def on_curve(oid):
    point = encoded(CURVE.key, Encoding.X962, PublicFormat.UncompressedPoint)
    inner = f'<NamedCurve URI="urn:oid:{oid}"/><PublicKey>{point}</PublicKey>'
    return bare(f"<ds:KeyValue><ECKeyValue {DS11}>{inner}</ECKeyValue></ds:KeyValue>")


def two_roles(query_keys, query_end=None, sp_end=None):
    """The SP role has the key OTHER."""

    def until(xml, end):
        return xml.replace(" protocolS", f' validUntil="{end}" protocolS') if end else xml

    role = re.search("<md:SPSSO.*SPSSODescriptor>", entity(SP, key_descriptor(OTHER), sso=True))[0]
    end = "</md:EntityDescriptor>"
    return until(entity(SP, query_keys), query_end).replace(end, until(role, sp_end) + end)


@pytest.fixture(params=["file", "aggregate", "MDQ"])
def publish(request, lab, federation):
    def publish(document, entity_id=SP):
        if request.param == "file":
            lab.configure()
            lab.write("metadata/sp.xml", document)
        elif request.param == "aggregate":
            federation.documents["/feed"] = feed(document)
            federation.refresh()
        else:
            federation.configure("mdq = true", "/mdq")
            federation.documents["/mdq/entities/" + quote(entity_id, safe="")] = feed(document)

    return publish


def accepted(lab):
    return [key for key in (OWN, OTHER, CURVE) if lab.ask(tls=key).status == "Success"]


USABLE = {
    "own keys": (two_roles(key_descriptor(OWN)), OWN),
    "no keys of its own": (two_roles(""), OTHER),
    "SP role expired": (two_roles(key_descriptor(OWN), sp_end=PAST), OWN),
    "query role expired": (two_roles(key_descriptor(OWN), query_end=PAST), OTHER),
    "ECKeyValue": (entity(SP, on_curve("1.2.840.10045.3.1.7")), CURVE),
    "end of day": (entity(extra=f'validUntil="{stamp(pki.now())[:10]}T24:00:00-01:00"'), OWN),
}
UNUSABLE = {
    "keyless": (entity(SP, ""), "it has no signing key"),
    "weak": (two_roles(WEAK), "1024 bits"),
    "a key's name": (entity(SP, bare("<ds:KeyName>a</ds:KeyName>")), "neither a certificate"),
    "another curve": (entity(SP, on_curve("1.3.132.0.34")), "not a point on a known curve"),
    "SAML 1": (saml1(), "SAML 1 only"),
    "the lender expired": (two_roles("", sp_end=PAST), f"expired at {PAST}"),
    "a day ended": (entity(extra='validUntil="2000-12-31T24:00:00.0Z"'), f"expired at {PAST}"),
    "past a day's end": (entity(extra='validUntil="2999-01-01T24:00:00.01Z"'), "not a date"),
}


@pytest.mark.parametrize("case", USABLE)
def test_which_key_counts(lab, publish, case):
    document, key = USABLE[case]
    publish(document)
    assert accepted(lab) == [key]


@pytest.mark.parametrize("case", UNUSABLE)
def test_the_cause_is_the_true_one(lab, publish, case):
    document, cause = UNUSABLE[case]
    publish(document)
    assert accepted(lab) == []
    assert cause in lab.cause


def test_a_role_expires_while_it_is_loaded(lab, publish):
    publish(two_roles(key_descriptor(OWN), query_end=SOON))
    assert accepted(lab) == [OWN]
    lab.now = pki.now() + 2 * pki.DAY
    assert accepted(lab) == [OTHER]


@pytest.mark.parametrize("entity_id", ["sp.example.org", "https://sp.example.org/é 1%2F?a#b"])
def test_an_entity_id_that_is_no_plain_uri(lab, publish, entity_id):
    lab.write("policy.toml", POLICY.replace(SP, "*"))
    publish(entity(entity_id), entity_id)
    statuses = [lab.ask(query(issuer=name)).status for name in (entity_id, entity_id + "x")]
    assert statuses == ["Success", DENIED]


def test_oaep_parameters_are_kept(lab, publish):
    digest = NS["xenc"] + "sha256"
    method = (
        f'<md:EncryptionMethod Algorithm="{NS["xenc"]}rsa-oaep-mgf1p">'
        f'<OAEPparams xmlns="{NS["xenc"]}">YQ==</OAEPparams>'
        f'<ds:DigestMethod Algorithm="{digest}"/></md:EncryptionMethod>'
    )
    publish(entity(SP, key_descriptor(OWN, None, method)))
    settings = (lab.folder / "aa.toml").read_text()
    lab.write("aa.toml", settings + '\n[requesters."*"]\nencrypt_assertion = true')
    stated = "//xenc:EncryptedKey//xenc:OAEPparams/text() | //ds:DigestMethod/@Algorithm"
    assert lab.ask().all(stated) == ["YQ==", digest]


def test_an_unsigned_namespace_cannot_hide_a_query_role(lab, federation):
    genuine = feed(two_roles(key_descriptor(OWN)))
    assert NS["query"] in genuine
    federation.documents["/feed"] = genuine.replace(NS["query"], "urn:example:other")
    federation.refresh()
    assert accepted(lab) == [OWN]
