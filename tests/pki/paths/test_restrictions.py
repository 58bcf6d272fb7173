"""Each restriction, on an anchor and on an intermediate, and what `aa check` says of it."""

from itertools import product
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID as Use

from aa.check.trust import check_trust
from aa.pki.pem import der_of, pem_of
from aa.site.site import Site
from tests.support import cards, pki
from tests.support.cards import IS_CA, policies
from tests.support.lab import CA
from tests.support.messages import USER, self_query
from tests.support.trust import ODD, namespaces, verdict

ANY, ONE, TWO = "2.5.29.32.0", "1.2.1", "1.2.2"
ROOT, SUB = "CN=Test CA,C=US", "CN=Sub"
EXPLICIT = x509.PolicyConstraints(0, None), True
ELSEWHERE = x509.NameConstraints([x509.DirectoryName(x509.Name.from_rfc4514_string("C=FR"))], None)
places = pytest.mark.parametrize("place", ["root", "intermediate", "intermediate as anchor"])


def uses(*listed):
    return x509.ExtendedKeyUsage(listed), False


def install(lab, place, *extensions, **options):
    """The CA named SUB, in this place."""
    issuer = {"root": None, "intermediate": CA, "intermediate as anchor": pki.ca("CN=Gone")}[place]
    ca = pki.ca(SUB, issuer, extensions=[IS_CA, *extensions], **options)
    lab.write("trust/sub.pem", pem_of(ca.certificate))
    return ca


def card(ca, *extensions):
    return pki.chained(pki.issue(USER, ca, extensions=extensions), ca)


def findings(lab):
    return "\n".join(text for _, text in check_trust(Site(lab.folder), pki.now()))


@places
@pytest.mark.parametrize(
    ("setting", "fit", "cause"),
    [
        (f'require_policies = "{ONE}"', policies(ONE), "require_policies of CN=Sub"),
        ("require_context = true", pki.context("urn:a"), "authentication context"),
    ],
    ids=["policies", "context"],
)
def test_a_table_holds_for_its_ca_and_those_below(lab, place, setting, fit, cause):
    ca = install(lab, place)
    lab.configure(f'[[ca]]\nsubject = "{SUB}"\n{setting}')
    for issuer in (ca, pki.ca("CN=Below", ca, extensions=[IS_CA, policies(ANY)])):
        assert verdict(lab, card(issuer, fit)) == "valid"
        assert cause in verdict(lab, card(issuer, policies(TWO)))
    assert verdict(lab, card(CA)) == "valid"


def test_an_issuer_can_be_exempt_from_the_context_that_all_others_need(lab):
    ca = install(lab, "intermediate")
    lab.configure(
        f'trust.require_context = true\n[[ca]]\nsubject = "{SUB}"\nrequire_context = false'
    )
    assert verdict(lab, card(ca)) == "valid"
    assert "context" in verdict(lab, card(CA))


@places
def test_a_crl_can_be_required_of_any_ca(lab, place):
    ca = install(lab, place)
    lab.configure(f'[[ca]]\nsubject = "{SUB}"\nrequire_crl = true')
    assert "CRL" in verdict(lab, card(ca))
    lab.write("trust/sub.crl", pki.crl(ca))
    assert verdict(lab, card(ca)) == "valid"


@pytest.mark.parametrize(("of_root", "of_sub"), list(product([ONE, TWO], repeat=2)))
def test_each_ca_requires_policies_in_its_own_terms(lab, of_root, of_sub):
    ca = install(lab, "intermediate", policies(ONE), cards.mapping(ONE, TWO))
    tables = ((ROOT, of_root), (SUB, of_sub))
    lab.configure(
        "".join(f'[[ca]]\nsubject = "{n}"\nrequire_policies = "{p}"\n' for n, p in tables)
    )
    assert (verdict(lab, card(ca, policies(TWO))) == "valid") == ((of_root, of_sub) == (ONE, TWO))
    assert ("no CA below it has" in findings(lab)) == (of_root == TWO)


@places
@pytest.mark.parametrize(
    ("extension", "cause"),
    [
        (uses(Use.EMAIL_PROTECTION), "extended key usage of the CA CN=Sub"),
        ((ELSEWHERE, True), "name constraints"),
        (EXPLICIT, "requires a policy"),
        (ODD, "1.2.3|trust anchor"),
    ],
    ids=["purpose", "names", "policy", "unknown"],
)
def test_a_cas_extension_holds_even_against_a_presented_twin(lab, place, extension, cause):
    free = install(lab, place)
    twin = pki.ca(SUB, CA, private=free.key)
    assert verdict(lab, card(twin)) == "valid"
    install(lab, place, extension, private=free.key)
    for holder in (pki.issue(USER, twin), card(twin)):
        assert any(words in verdict(lab, holder) for words in cause.split("|"))


def test_a_twin_does_not_replace_a_revoked_ca_until_it_is_installed(lab):
    ca = install(lab, "intermediate")
    twin = pki.ca(SUB, CA, private=ca.key)
    lab.write("trust/ca.crl", pki.crl(CA, ca))
    assert "revoked" in verdict(lab, card(twin))
    lab.trust(twin)
    assert verdict(lab, card(twin)) == "valid"


@places
@pytest.mark.parametrize(
    ("inhibit", "of_below"),
    [
        (x509.InhibitAnyPolicy(0), [policies(ANY)]),
        (x509.PolicyConstraints(None, 0), [policies(ONE), cards.mapping(ONE, TWO)]),
    ],
    ids=["anyPolicy", "mapping"],
)
def test_a_ca_can_inhibit(lab, place, inhibit, of_below):
    lab.configure(f'[[ca]]\nsubject = "{SUB}"\nrequire_policies = ["{ONE}", "{TWO}"]')
    for extensions in ([], [(inhibit, True)]):
        below = pki.ca("CN=Below", install(lab, place, *extensions), extensions=[IS_CA, *of_below])
        assert (verdict(lab, card(below, policies(TWO))) == "valid") == (not extensions)


def test_check_names_a_ca_that_its_anchors_policy_constraint_rules_out(lab):
    root = install(lab, "root", EXPLICIT)
    lab.trust(pki.ca("CN=With", root, extensions=[IS_CA, policies(ONE)]), pki.ca("CN=Bare", root))
    assert "no path can go through CN=Bare" in findings(lab)
    assert "through CN=With" not in findings(lab)


@pytest.mark.parametrize(
    "of_ca", ["CLIENT_AUTH", "SERVER_AUTH", "ANY_EXTENDED_KEY_USAGE", "CODE_SIGNING"]
)
def test_one_purpose_must_hold_all_along_the_path(lab, of_ca):
    ca = install(lab, "intermediate", uses(getattr(Use, of_ca)))
    for own, or_server in product(["CLIENT_AUTH", "SERVER_AUTH"], [False, True]):
        chain = list(map(der_of, card(ca, uses(getattr(Use, own))).chain))
        identity = lab.authority.site.trust.judge(chain, pki.now(), or_server=or_server).identity
        allowed = of_ca in (own, "ANY_EXTENDED_KEY_USAGE") and (or_server or own == "CLIENT_AUTH")
        assert bool(identity) == allowed
    said = findings(lab)
    assert ("CN=Sub lacks clientAuth" in said) == (of_ca in ("SERVER_AUTH", "CODE_SIGNING"))
    assert ("allow_server_certificate" in said) == (of_ca == "SERVER_AUTH")


def test_the_path_of_a_crl_signer_needs_no_purpose(lab):
    ca = install(lab, "intermediate")
    other = pki.ca("CN=Other", CA, extensions=[IS_CA, uses(Use.EMAIL_PROTECTION)])
    signer = pki.issue(SUB, other, extensions=[pki.key_usage("crl_sign")])
    lab.trust(other, signer)
    lab.write("trust/sub.crl", pki.crl(signer))
    assert verdict(lab, card(ca)) == "valid"


@pytest.mark.parametrize("usage", [["key_cert_sign", "crl_sign"], ["crl_sign"], ["key_cert_sign"]])
@pytest.mark.parametrize("constraints", [[], [(x509.BasicConstraints(False, None), True)]])
def test_an_issuer_that_is_no_ca_makes_no_anchor(lab, usage, constraints):
    root = pki.ca("CN=Odd", extensions=[pki.key_usage(*usage), *constraints])
    ca = pki.ca(SUB, root)
    lab.trust(ca)
    assert verdict(lab, card(ca)) == "valid"
    lab.trust(root)
    assert "not trusted" in verdict(lab, card(ca))
    assert "no installed key of CN=Odd leads from CN=Sub" in findings(lab)
    assert ("basicConstraints" in findings(lab)) == ("key_cert_sign" in usage)


@pytest.mark.parametrize("place", ["root", "intermediate as anchor"])
@pytest.mark.parametrize("bits", [1024, 224, 256])
def test_an_anchor_with_a_weak_key_is_left_out_with_all_below_it(lab, place, bits):
    curve = {224: ec.SECP224R1(), 256: ec.SECP256R1()}.get(bits)
    key = ec.generate_private_key(curve) if curve else rsa.generate_private_key(65537, bits)
    # A Credential would refuse the key, so this one is made by hand.
    name, dates = x509.Name.from_rfc4514_string, (pki.now() - pki.DAY, pki.now() + pki.DAY)
    issuer, signer = (SUB, key) if place == "root" else ("CN=Gone", pki.key("ca"))
    builder = x509.CertificateBuilder(name(issuer), name(SUB), key.public_key(), 1, *dates)
    certificate = builder.add_extension(*IS_CA).sign(signer, hashes.SHA256())
    ca = SimpleNamespace(key=key, certificate=certificate, chain=[])
    below = pki.ca("CN=Below", ca)
    lab.trust(ca, below)
    assert [verdict(lab, card(issuer)) == "valid" for issuer in (ca, below)] == [bits == 256] * 2
    assert (f"CN=Sub: the key has {bits} bits" in findings(lab)) == (bits != 256)


def rules(kind, prefix):
    if kind == "namespaces":
        return namespaces(("PERMIT", f"{prefix}.*"))
    head = "access_id_CA X509 '/C=US/CN=Test CA'\npos_rights globus CA:sign\n"
    return f"{head}cond_subjects globus '\"{prefix}*\"'\n"


@pytest.mark.parametrize(
    ("own", "other"), list(product(["namespaces", "signing_policy"], repeat=2))
)
def test_no_other_file_allows_more_than_a_cas_own(lab, own, other):
    lab.write(f"trust/other.{other}", rules(other, "/C="))
    french = pki.issue("CN=a,C=FR", CA)
    assert verdict(lab, french) == "valid"
    lab.write(f"trust/ca.{own}", rules(own, "/C=US/"))
    assert "namespace" in verdict(lab, french)
    assert verdict(lab, card(CA)) == "valid"
    was_overruled = (own, other) == ("namespaces", "signing_policy")
    assert ("its own file decides" in findings(lab)) != was_overruled


def test_another_files_denial_holds(lab):
    lab.write("trust/ca.namespaces", namespaces(("PERMIT", ".*")))
    lab.write("trust/other.namespaces", namespaces(("DENY", "/C=FR/.*")))
    assert "namespace" in verdict(lab, pki.issue("CN=a,C=FR", CA))
    assert verdict(lab, card(CA)) == "valid"


@pytest.mark.parametrize(
    ("of_root", "of_sub", "warning"),
    [
        ("require_crl = true", "", "require_crl does not reach what CN=Sub"),
        ("require_context = true", "", "require_context also holds for what CN=Sub"),
        ('floor = "urn:low"', "", "issues has no assurance"),
        ('ceiling = "urn:low"', 'ceiling = "urn:high"', "ceiling also limits CN=Sub"),
    ],
)
def test_check_says_how_far_a_table_reaches(lab, of_root, of_sub, warning):
    install(lab, "intermediate")
    head = f'assurance.orders = [["urn:low", "urn:high"]]\n[[ca]]\nsubject = "{ROOT}"\n{of_root}\n'
    lab.configure(f'{head}[[ca]]\nsubject = "{SUB}"\n{of_sub}')
    assert warning in findings(lab)
    lab.configure(f'{head}[[ca]]\nsubject = "{SUB}"\n{of_root}')
    assert "aa.toml" not in findings(lab)


@pytest.mark.parametrize("ceiling", ["urn:low", "urn:high"])
def test_a_roots_ceiling_limits_the_cas_below_it(lab, ceiling):
    sub = pki.ca(SUB, CA)
    lab.trust(sub)
    lab.configure(f"""
        assurance = {{ orders = [["urn:low", "urn:high"]], certified = ["urn:low", "urn:high"] }}
        ca = [
            {{ subject = "CN=Test CA,C=US", ceiling = "{ceiling}" }},
            {{ subject = "{SUB}", floor = "urn:high" }},
        ]
    """)
    classes = lab.ask(self_query(), tls=card(sub)).all("//saml:AuthnContextClassRef/text()")
    assert ("urn:high" in classes) == (ceiling == "urn:high")
