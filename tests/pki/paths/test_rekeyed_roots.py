"""A root with several keys, link certificates between them, and a CRL by each key."""

from itertools import pairwise, permutations

import pytest
from cryptography import x509

from aa.pki.pem import pem_of
from tests.support import pki
from tests.support.cards import IS_CA
from tests.support.messages import USER
from tests.support.trust import GOOD, NO_STATUS, statuses, verdict

NAME = "CN=Rekeyed Root,C=US"


def install(lab, cas):
    lab.write("trust/root.pem", b"".join(pem_of(ca.certificate) for ca in cas))


@pytest.mark.parametrize("self_signed", ["each", "the first"])
@pytest.mark.parametrize(("count", "reach"), [(4, 1), (4, 3), (6, 1)])
def test_a_holder_under_any_key_is_judged(lab, count, reach, self_signed):
    roots = [pki.ca(NAME) for _ in range(count)]
    links = [
        pki.ca(NAME, roots[a], private=roots[b].key)
        for a, b in permutations(range(count), 2)
        if abs(a - b) <= reach
    ]
    subs = [pki.ca(f"CN=Sub {number}", root) for number, root in enumerate(roots)]
    install(lab, [*(roots if self_signed == "each" else roots[:1]), *links, *subs])
    holders = [pki.issue(USER, sub) for sub in subs]
    lab.write("trust/root.crl", b"".join(map(pki.crl, roots)))
    assert [verdict(lab, holder) for holder in holders] == ["valid"] * count
    lab.write("trust/root.crl", b"".join(map(pki.crl, roots, subs)))
    assert "it was revoked" in verdict(lab, holders[-1])


def pointing(*names):
    points = [x509.DistributionPoint([x509.DNSName(name)], None, None, None) for name in names]
    return x509.CRLDistributionPoints(points), False


def crl_at(name, signer):
    scope = x509.IssuingDistributionPoint(
        [x509.DNSName(name)], None, False, False, None, False, False
    )
    return pki.crl(signer, extensions=[scope])


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_key_that_only_a_revoked_key_vouches_for_vouches_for_no_other(lab, order):
    """Key a vouches for itself and for b, b for c, and c for the holder."""
    root = pki.ca(NAME)
    a, b, c = (pki.ca(NAME, root, extensions=[IS_CA, pointing(point)]) for point in "aab")
    install(lab, [root, a, b, c])
    holder = pki.issue(USER, root, extensions=[pointing("c")])
    crls = [crl_at("a", a), crl_at("b", b), crl_at("c", c)]
    for revoked, expected in (([], GOOD), ([a], NO_STATUS)):
        stale = pki.crl(root, *revoked, days=(-3, -2))
        lab.write("trust/root.crl", stale + b"".join(crls[index] for index in order))
        assert statuses(lab, holder) == expected


def test_four_keys_each_with_a_crl_and_a_delta(lab):
    roots = [pki.ca(NAME) for _ in range(4)]
    pairs = [*pairwise(roots), *pairwise(reversed(roots))]
    install(lab, [*roots, *(pki.ca(NAME, signer, private=other.key) for signer, other in pairs)])
    holders = [pki.issue(USER, root) for root in roots]
    complete = b"".join(pki.crl(root, number=1) for root in roots)
    for revoked, expected in (([], "valid"), (holders, f"it was revoked by {NAME}")):
        deltas = b"".join(pki.crl(root, *revoked, base=1, number=2) for root in roots)
        lab.write("trust/root.crl", complete + deltas)
        for holder in holders:
            assert verdict(lab, holder).rpartition(": ")[2] == expected
