"""Our verdicts against OpenSSL's on random hierarchies. Java hears the cases where they differ."""

import os
import re
from collections import Counter

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID as Use

from aa import DistinguishedName, VerificationError
from aa.pki.paths.trust import Trust
from aa.pki.paths.trust_files import read_trust_file
from aa.pki.revocation.online import Online
from aa.pki.settings import Demands
from tests.support.hierarchies import NOW, Hierarchy
from tests.support.tools import ROOT
from tests.support.validators import CRL_ERRORS, NOT_PERMITTED, WRONG_PURPOSE, by_java, by_openssl

COUNT, SEED = int(os.environ.get("AA_HIERARCHIES", "500")), int(os.environ.get("AA_SEED", "1"))
STATED = set(
    re.findall(
        r"(?m)^\| `(.+?)` \| (?:accept|refuse|either) \|", (ROOT / "docs/trust.md").read_text()
    )
)


def by_us(hierarchy, folder):
    """The cause of our refusal, or None."""
    files = []
    for number, item in enumerate((*hierarchy.installed, *hierarchy.crls)):
        (path := folder / f"{number}.der").write_bytes(item.der)
        files.append(read_trust_file(path))
    roots = {DistinguishedName(path[-1].name) for path in hierarchy.paths}

    def demands(ca):
        required = [hierarchy.required] if hierarchy.required and ca in roots else []
        return Demands(crl=hierarchy.with_crls, context=False, policies=required)

    trust = Trust(
        files, demands, Online.open(folder / "state", crls=False, ocsp=False, writable=False)
    )
    presented = [ca.der for ca in hierarchy.cas if ca not in hierarchy.installed]
    try:
        return trust.judge([hierarchy.leaf.der, *presented], NOW).cause
    except VerificationError as error:
        return str(error)


def is_listed(hierarchy, certificate):
    return any(certificate.serial in crl.serials for crl in hierarchy.crls)


def why_we_refuse(hierarchy, cause, path, valid_for_java):
    """The manual's name for our refusal of a path that OpenSSL accepts, or None."""
    root, installed = path[-1], hierarchy.installed
    if x509.KeyUsage in root.has and x509.BasicConstraints not in root.has:
        return "root without basicConstraints"
    known = [(ca.name, ca.key) for ca in installed]
    if any(ca not in installed and (ca.name, ca.key) in known for ca in path[1:]):
        return "presented twin"
    if valid_for_java is False:
        return "Java agrees with us"
    if "maps anyPolicy" in cause and any(x509.CertificatePolicies not in c.has for c in path[:-1]):
        return "mapping of anyPolicy"
    if "revoked" in cause and any(is_listed(hierarchy, certificate) for certificate in path):
        return "listed on any CRL"
    return None


def why_we_accept(hierarchy, path, error, depth, valid_for_java):
    """The manual's name for our passing over one of OpenSSL's errors, or None."""
    uses = list(path[depth].has.get(x509.ExtendedKeyUsage, ()))
    if error == WRONG_PURPOSE and uses == [Use.ANY_EXTENDED_KEY_USAGE]:
        return "anyExtendedKeyUsage"
    if valid_for_java:
        return "Java agrees with us"
    names = path[depth].has.get(x509.SubjectAlternativeName, ())
    if error == NOT_PERMITTED and x509.UniformResourceIdentifier("https://u@a.test/") in names:
        return "URI with a user"
    if error in CRL_ERRORS and not any(is_listed(hierarchy, certificate) for certificate in path):
        # An error on the path of a CRL's signer has its depth on that path, so any CA may be meant.
        for ca in path[1:]:
            if any(crl.name == ca.name and crl.key is not ca.key for crl in hierarchy.crls):
                return "CRL by another key"
    return None


def explanations(hierarchy, cause, openssl, java):
    """A refusal needs one for every valid path, and an acceptance for every error of one path."""
    paths = list(zip(hierarchy.paths, openssl, java, strict=True))
    if cause:
        return {
            why_we_refuse(hierarchy, cause, path, valid)
            for path, errors, valid in paths
            if not errors
        }
    each = [
        {why_we_accept(hierarchy, path, *error, valid) for error in errors}
        for path, errors, valid in paths
    ]
    return min(each, key=lambda found: None in found)


def test_differential(tmp_path):
    tally, disputed = Counter(), []
    for number in range(COUNT):
        hierarchy = Hierarchy(SEED * 1_000_000 + number)
        cause = by_us(hierarchy, tmp_path)
        openssl = [by_openssl(hierarchy, path) for path in hierarchy.paths]
        if (cause is None) == ([] in openssl):
            tally["both refuse" if cause else "both accept"] += 1
        else:
            disputed.append((hierarchy, cause, openssl))
    unstated = []
    for case, java in zip(disputed, by_java([case[0] for case in disputed]), strict=True):
        found = explanations(*case, java)
        tally.update(found)
        if not found <= STATED:
            unstated.append(
                f"Hierarchy({case[0].seed}): we {case[1]}; OpenSSL {case[2]}; Java {java}"
            )
    print(tally)
    assert not unstated, "\n".join(unstated)
    assert min(tally["both accept"], tally["both refuse"]) > COUNT / 4
