"""A long run on the same connections, through reloads, a key rollover and a renewed CRL."""

import signal
import statistics
import sys

from aa.pki import generate
from tests.benchmark import sites, workload
from tests.benchmark.connections import crowd
from tests.benchmark.measuring import Case, megabytes, resident_megabytes
from tests.support import pki
from tests.support.lab import CA, tls_context
from tests.support.messages import Answer, self_query, xmlsec1_verifies
from tests.support.tools import eventually

# The stages of docs/operations.md: the first key signs.
_ROLLOVER = (["signing"], ["signing", "new"], ["new", "signing"], ["new"])


def stage(run):
    steps, total = max(int(100 * run.scale), len(_ROLLOVER)), run.scaled(1_000_000)
    site = _Site(run)
    others = Case("endurance", site.server, run.people)
    holder = tls_context(pki.issue(workload.SPELLINGS[0].format(0), CA))
    own_count = max(total // steps // 10, 2)
    other_count = max(total // steps - own_count, 2)
    sizes, failures = [], []
    with (
        crowd(site.lab.port, others.context, 16) as as_requester,
        crowd(site.lab.port, holder, 4) as as_principal,
    ):
        # A new connection is closed unless its first request comes soon.
        list(as_principal([workload.own_question(0) for _ in range(4)]))
        for step in range(steps):
            keys = _ROLLOVER[step * len(_ROLLOVER) // steps]
            failures += _failures(as_requester, others.questions(other_count), site.reload, keys)
            own = [workload.own_question(0) for _ in range(own_count)]
            failures += _failures(as_principal, own, site.publish_crl, step >= steps // 2)
            site.wait_for_reload()
            _signs_with(as_requester, others, pki.party(keys[0]))
            sizes.append((megabytes(site.server), resident_megabytes(site.server.process.pid)))
            print(
                f"  step {step + 1}: {sizes[-1][0]:.0f} MB, {len(failures)} failed", file=sys.stderr
            )
        eventually(site.refuses_leaver)

    what = f"{steps * (other_count + own_count):,} queries, {steps} reloads, a new key and CRL"
    if failures:
        print("the first failure:", failures[0], file=sys.stderr)
    run.report.target(what, f"{len(failures):,} failed", "no failure", not failures)
    tenth = max(steps // 10, 1)
    for who, found in zip(("a worker", "the master"), zip(*sizes, strict=True), strict=True):
        early, late = map(statistics.median, (found[tenth : 2 * tenth], found[-tenth:]))
        figure = f"{early:.0f} MB in the second tenth, {late:.0f} MB in the last"
        run.report.target(f"{who}'s memory meanwhile", figure, "flat", late < 1.05 * early)


class _Site:
    def __init__(self, run):
        self._settings = f"trust.require_crl = true\n{run.slapd.settings}"
        self._leaver = pki.issue(workload.SPELLINGS[0].format(1), CA)
        self._crls = [pki.long_crl(CA, run.scaled(10_000), *more) for more in ([], [self._leaver])]
        self.lab = sites.site(run.folder / "endurance", settings=self._settings)
        self.lab.write("policy.toml", workload.policy(10) + workload.SELF_RULE)
        self._crl = self.lab.write("trust/ca.crl", self._crls[0])
        generate.save(pki.party("new"), self.lab.folder / "keys/new")
        self.server, self._reloads = sites.serve(self.lab, run.stack), 0
        assert not self.refuses_leaver()

    def reload(self, keys):
        listed = (f"{{ key = 'keys/{key}.key', certificate = 'keys/{key}.crt' }}" for key in keys)
        self.lab.configure(f"keys.signing = [{', '.join(listed)}]\n{self._settings}")
        self.server.process.send_signal(signal.SIGHUP)
        self._reloads += 1

    def wait_for_reload(self):
        eventually(lambda: self.server.log.read_text().count("reloaded") >= self._reloads)

    def publish_crl(self, renewed):
        if self._crl.read_bytes() != self._crls[renewed]:
            self.lab.write("trust/.new", self._crls[renewed]).replace(self._crl)

    def refuses_leaver(self):
        with self.lab.connect(self._leaver) as wire:
            return wire.ask(self_query(workload.SPELLINGS[0].format(1))).status != "Success"


def _failures(exchange, questions, event, argument):
    """Answers that are no Success about the right person. The event comes in their midst."""
    found = []
    for number, (question, body, _) in enumerate(exchange(questions)):
        if number == len(questions) // 2 - 1:
            event(argument)
        if b'status:Success"' not in body or b">test%d@example.org<" % question.person not in body:
            found.append(body)
    return found


def _signs_with(exchange, case, signer):
    def taken():
        [(_, body, _)] = exchange(case.questions(1))
        assert Answer(200, body).status == "Success", body
        return xmlsec1_verifies(body, signer, "Assertion")

    eventually(taken)
