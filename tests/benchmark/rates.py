"""Queries per second of CPU time, one at a time, beside the bare key operations and the peers."""

from tests.benchmark import measuring, operations, sites
from tests.benchmark.measuring import Case
from tests.benchmark.run import turn
from tests.support import pki

SIGNATURE = "the bare RSA-2048 signature"
_BOTH = "the bare signature and RSA-OAEP decryption"
_LIMITS = {SIGNATURE: [measuring.sign], _BOTH: [measuring.sign, measuring.decrypt]}
_HIDDEN = ("signed and encrypted, of the limit of its two key operations", "hidden", _BOTH, 0.5)
_TARGETS = (
    ("embedded directory, of the signing limit", "main", SIGNATURE, 0.45),
    ("against Lasso", "main", "lasso", 2),
    ("against pysaml2", "main", "pysaml2", 25),
    ("slapd, of the signing limit", "slapd", SIGNATURE, 0.30),
    _HIDDEN,
    ("signed and encrypted, against Lasso", "hidden", "lasso hidden", 8),
    ("ECDSA, against our RSA rate", "ecdsa", "main", 1.6),
    ("rate with ten times the people", "main", "small", 0.9),
    ("rate with a hundred times the requesters and rules", "large", "main", 0.9),
)


def every_case(run):
    for servers in run.versions:
        operations.take_feed(run, servers, servers["large"])
    lab, ecdsa = run.ours["main"].lab, pki.party("signing", "p256")
    lasso, pysaml2 = (sites.peer(library, lab, run.stack) for library in ("lasso", "pysaml2"))

    def peer(name, server, count, **options):
        return [Case(name, server, run.people, run.scaled(count), **options)]

    cases = {
        "main": versions(run, f"aa, embedded directory, {run.people:,} people", "main", 600),
        "small": versions(run, f"aa, {run.tenth:,} people", "small", 600, run.tenth),
        "large": versions(run, f"aa, {run.tenth:,} requesters, 1,000 rules", "large", 600),
        "slapd": versions(run, "aa, slapd, no cache", "slapd", 500),
        "ecdsa": versions(run, "aa, ECDSA P-256", "ecdsa", 1200, signer=ecdsa),
        "hidden": _hidden(run),
        "tls": versions(run, "aa, a new TLS connection each time", "main", 200, reconnect=True),
        "lasso": peer("Lasso", lasso, 200),
        "lasso hidden": peer("Lasso, signed and encrypted", lasso, 16, hidden=True),
        "pysaml2": peer("pysaml2", pysaml2, 12),
    }
    measure(run, cases, _TARGETS)


def hidden(run):
    measure(run, {"hidden": _hidden(run)}, [_HIDDEN])


def _hidden(run):
    return versions(run, "aa, signed and encrypted", "main", 200, hidden=True)


def versions(run, name, server, count, population=None, **options):
    """The same case for each version of the code, ours first."""
    return [
        Case(name, servers[server], population or run.people, run.scaled(count), **options)
        for servers in run.versions
    ]


def measure(run, cases, targets):
    """All take turns, so that a noisy moment hits them alike."""
    rates = {name: [] for name in _LIMITS if any(name in target for target in targets)}
    for rivals in cases.values():
        for case in rivals:
            case.warm_up()
    for number in range(run.rounds):
        for name, found in rates.items():
            found.append(measuring.per_second(_LIMITS[name], run.scaled(500)))
        for rivals in cases.values():
            for case in turn(rivals, number):
                case.round()
    for name, found in rates.items():
        run.report.limit(name, found)
    for key, (ours, *others) in cases.items():
        rates[key] = ours.rates
        run.report.rate(ours)
        if others:
            both = [ours, *others]
            run.report.compare(ours.name, "/s", [c.rates for c in both], more_is_better=True)
            run.report.compare(f"{ours.name}: memory", "MB", [[c.megabytes] for c in both])
    for what, one, other, least in targets:
        run.report.at_least(what, rates[one], rates[other], least)
