"""Self-queries on new connections, by many principals from across a bridge and by one of them."""

import statistics
from dataclasses import dataclass, field
from itertools import cycle, islice

from aa.pki.pem import pem_of
from tests.benchmark import sites, workload
from tests.benchmark.measuring import Case
from tests.benchmark.report import median_ratio
from tests.benchmark.run import turn
from tests.support import cards, pki
from tests.support.lab import tls_context
from tests.support.messages import self_query

# The same policy in each domain's terms, under the arc that RFC 5612 sets aside for examples.
_OURS, _BRIDGES, _AGENCYS, _UNMAPPED = (f"1.3.6.1.4.1.32473.2.{n}" for n in range(4))
_SETTINGS = (
    f"trust.require_crl = true\n[[ca]]\nsubject = 'CN=Anchor'\nrequire_policies = ['{_OURS}']"
)


@dataclass
class _SelfQueries(Case):
    """The holders take turns, from one round into the next."""

    reconnect: bool = True
    holders: object = field(kw_only=True)

    def questions(self, count):
        return [workload.own_question(*holder) for holder in islice(self.holders, count)]


def stage(run):
    count = run.scaled(2000)
    lab = sites.site(run.folder / "principals", workload.people(count), _SETTINGS)
    lab.write("policy.toml", workload.policy(10) + workload.SELF_RULE)
    issuing = _install_hierarchy(lab)
    revoked = _principal(0, issuing)
    lab.write("trust/issuing.crl", pki.long_crl(issuing, run.scaled(10_000), revoked))
    server = sites.serve(lab, run.stack)
    _is_refused(lab, revoked, "revoked")
    _is_refused(lab, _principal(0, issuing, _UNMAPPED), "polic")

    holders = [(n, tls_context(_principal(n, issuing))) for n in range(count)]
    cases = many, one = [
        _SelfQueries(f"aa, self-queries by {who}", server, count, count // 4, holders=cycle(some))
        for who, some in ((f"{count:,} principals", holders), ("one principal", holders[-1:]))
    ]
    one.warm_up()
    for number in range(run.rounds):
        for case in turn(cases, number):
            case.round()
    for case in cases:
        run.report.rate(case)
    ratio, first = median_ratio(one.rates, many.rates), median_ratio(one.rates[:4], many.rates[:4])
    cost = " and ".join(f"{1000 / statistics.median(case.rates):.1f} ms" for case in cases)
    run.report.target(
        f"a self-query among {count:,} bridged principals, against one repeated",
        f"{ratio:.2f} times the cost: {cost}; {first:.2f} times at first sight",
        "at most 1.5 times",
        max(ratio, first) <= 1.5,
    )


def _install_hierarchy(lab):
    """Anchor, bridge and agency root certify their neighbours. Gives the agency's issuing CA."""
    anchor = _ca("Anchor", None)
    bridge = _ca("Bridge", anchor, cards.policies(_OURS), cards.mapping(_OURS, _BRIDGES))
    agency = _ca("Agency", bridge, cards.policies(_BRIDGES), cards.mapping(_BRIDGES, _AGENCYS))
    issuing = _ca("Issuing", agency, cards.policies(_AGENCYS, _UNMAPPED))
    lab.trust(
        bridge,
        agency,
        issuing,
        _ca("Anchor", bridge, cards.policies(_BRIDGES), cards.mapping(_BRIDGES, _OURS)),
        _ca("Bridge", agency, cards.policies(_AGENCYS), cards.mapping(_AGENCYS, _BRIDGES)),
    )
    lab.write("trust/ca.pem", pem_of(anchor.certificate))
    for name, ca in (("anchor", anchor), ("bridge", bridge), ("agency", agency)):
        lab.write(f"trust/{name}.crl", pki.long_crl(ca, 20))
    return issuing


def _ca(name, issuer, *extensions):
    extensions = [cards.IS_CA, pki.key_usage("key_cert_sign", "crl_sign"), *extensions]
    return pki.ca(f"CN={name}", issuer, private=pki.key(name), extensions=extensions)


def _principal(n, issuing, policy=_AGENCYS):
    extensions = [pki.key_usage("digital_signature"), cards.policies(policy)]
    subject = workload.SPELLINGS[0].format(n)
    return pki.issue(subject, issuing, private=pki.key("holder"), extensions=extensions)


def _is_refused(lab, credential, cause):
    """So that the figures are those of a path whose CRLs and policies count."""
    with lab.connect(credential) as wire:
        assert wire.ask(self_query(workload.SPELLINGS[0].format(0))).status != "Success"
    assert cause in lab.cause, lab.cause
