import base64
import json
import re

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from hypothesis import given
from hypothesis import strategies as st

from aa import DistinguishedName as DN
from aa import InputError
from aa.pki.names.dn import canonical, canonical_of, from_rdns, readings
from aa.pki.names.stringprep import fold, is_prohibited
from aa.pki.names.types import type_name
from tests.fuzz.targets import names as fuzzed_names
from tests.support import pki
from tests.support.tools import DATA, run, tool

SPELLINGS = json.loads((DATA / "dn-spellings.json").read_text(encoding="utf-8"))

FINDINGS = [
    "300c310a30080603ffffff0c0161",  # an OID that never ends
    "300d310b30090604550480030c0161",  # CN's OID with a padded arc
    "30093107300506000c0161",  # an empty OID
]

values = st.one_of(
    st.text(st.sampled_from(' ,+;"\\<>#=/xC0Aé\n\0'), max_size=8),
    st.text(max_size=8).filter(lambda text: not is_prohibited(text)),
    st.sampled_from(["a/CN=b", "a+UID=b", "a,O=b", "\\x41", "#0c0161"]),
)
kinds = st.sampled_from(["CN", "O", "UID", "DC", "emailAddress", "1.2.3.4"])
rdns = st.lists(st.tuples(kinds, values), min_size=1, max_size=2).map(tuple)
names = st.lists(rdns, min_size=1, max_size=4).map(lambda found: from_rdns(tuple(found)))


@pytest.mark.parametrize("case", SPELLINGS["same"], ids=lambda case: case["case"])
def test_every_spelling_is_the_name_in_the_certificate(case):
    name = DN.from_der(base64.b64decode(case["der"]))
    for tool_name, text in case["spellings"].items():
        assert readings(DN(text))[tool_name.endswith("root-first")] == name, tool_name


@pytest.mark.parametrize(("one", "other"), SPELLINGS["different"])
def test_different_names_never_match(one, other):
    assert not set(readings(DN(one))) & set(readings(DN(other)))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("CN=Straße,C=DE", "CN=STRASSE,C=de"),
        ("CN=soft\u00adhyphen,C=US", "CN=softhyphen,C=US"),
        ("CN=a\u00a0\tb,C=US", "CN=a b,C=US"),
        ("CN=\ufb01,C=US", "CN=fi,C=US"),
        ("CN=\\ a\\ ,C=US", "CN=a,C=US"),
        ('CN="say ""hi""",C=US', 'CN=say \\"hi\\",C=US'),
        ("T=Dr,G=A,I=B,DNQ=c,POBox=1", "title=Dr,GN=A,initials=B,dnQualifier=c,2.5.4.18=1"),
        ("/C=US/CN=a/b=c", "CN=a/b=c,C=US"),
    ],
)
def test_names_that_match(one, other):
    assert DN(one) == DN(other)
    assert hash(DN(one)) == hash(DN(other))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("CN=a\\00b,C=US", "CN=ab,C=US"),
        ("CN=a\\00,C=US", "CN=a,C=US"),
        ("1.2.3.4=A,C=US", "1.2.3.4=a,C=US"),
        ("CN=#040161,C=US", "CN=a,C=US"),
        ("CN=#040161,C=US", "CN=\\#040161,C=US"),
        ("CN=a+CN=a,C=US", "CN=a,C=US"),
        ("mail=a@b,C=US", "E=a@b,C=US"),
        ("CN=a\uff0cOU=b,C=US", "CN=a,OU=b,C=US"),
        ("/C=US/O=a\\/CN=b", "/C=US/O=a/CN=b"),
    ],
)
def test_names_that_only_look_alike(one, other):
    assert DN(one) != DN(other)


@pytest.mark.parametrize(
    "text",
    [
        *["", " ", "CN", "=a", "CN=a,", "CN=a,,O=b", "CN=a+", "/", "/nothing=known", "1=a"],
        *['CN="open', 'CN="a"b', 'CN=a"b', "CN=a\\", "CN=a\\q", "CN=\\C3", "CN=\ud800"],
        *["CN=#", "CN=#0", "CN=#0c05ab", "CN=#0c0161ff", "CN=#1301ff", "CN=\ufffd", "/CN=\\xC3"],
    ],
    ids=ascii,
)
def test_malformed_names_are_refused(text):
    with pytest.raises(InputError, match="malformed DN"):
        DN(text)


@pytest.mark.parametrize("der", FINDINGS)
def test_malformed_der_that_fuzzing_found(der):
    assert DN.from_der(bytes.fromhex("300c310a300806035504030c0161")) == DN("CN=a")
    with pytest.raises(InputError):
        DN.from_der(bytes.fromhex(der))


@given(st.binary(max_size=40) | st.text('CN=/,+\\"# a1.0', max_size=20).map(str.encode))
def test_any_input_is_refused_or_read_faithfully(data):
    fuzzed_names.check(data)


def test_limits():
    assert DN("CN=" + "a" * 4093)
    with pytest.raises(InputError, match="4096 bytes"):
        DN("CN=" + "é" * 2047)
    assert DN(",".join(["OU=a"] * 64))
    with pytest.raises(InputError, match="64 RDNs"):
        DN(",".join(["OU=a"] * 65))


@pytest.mark.parametrize(
    ("text", "count"),
    [("C=US,CN=a", 2), ("CN=a,C=US", 1), ("CN=a,DC=org", 1), ("/O=b/CN=a", 1), ("CN=a", 1)],
)
def test_only_a_comma_form_that_does_not_end_in_a_root_is_also_read_reversed(text, count):
    assert len(readings(DN(text))) == count


def test_a_name_from_a_certificate_is_never_reversed():
    name = DN.from_certificate(pki.issue("CN=a,O=b").certificate)
    assert readings(name) == (DN("CN=a,O=b"),)


def test_a_certificate_with_a_latin_1_name():
    der = pki.issue("CN=MXller").certificate.public_bytes(Encoding.DER)
    certificate = x509.load_der_x509_certificate(
        der.replace(b"\x0c\x06MXller", b"\x14\x06M\xfcller")
    )
    assert DN.from_certificate(certificate) == DN("CN=Müller")


def test_every_type_has_the_name_that_openssl_prints():
    listed = run(tool("openssl"), "list", "-objects").stdout
    checked = 0
    for short, oid in re.findall(r"^(\S+) = (?:.*, )?([\d.]+)$", listed, re.MULTILINE):
        if type_name(oid) != oid:
            assert type_name(short) == type_name(oid)
            checked += 1
    assert checked > 35


@given(names)
def test_comma_form_reads_back(name):
    assert DN(str(name)) == name
    assert str(DN(str(name))) == str(name)


@given(names)
def test_slash_form_reads_back(name):
    assert DN(name.slash_form()) == name


@given(names)
def test_the_canonical_form_is_the_same_name(name):
    assert DN(canonical(name)) == name
    for text in (str(name), f"cn=Test User, {name}", f"E=a@b,{name}"):
        assert canonical_of(text) == canonical(DN(text))


@given(values, values)
def test_two_values_match_only_if_they_fold_alike(one, other):
    first, second = (from_rdns(((("CN", value),), (("C", "US"),))) for value in (one, other))
    assert (first == second) == (fold(one) == fold(other))


@given(st.lists(values.filter(bool), min_size=1, max_size=4))
def test_what_cryptography_prints_is_what_it_encodes(parts):
    name = x509.Name([x509.NameAttribute(x509.NameOID.ORGANIZATION_NAME, p) for p in parts])
    assert DN(name.rfc4514_string()) == DN.from_der(name.public_bytes())


def test_a_hash_after_a_line_break_is_text():
    assert DN("O= #0c0141") == DN("O=A") != DN("O=\n#0c0141") == DN(r"O=\#0c0141")
