"""Queries by a persistent ID against queries by DN, with ten requesters in the index."""

import base64
import hashlib
import random
from dataclasses import dataclass

from tests.benchmark import rates, sites, workload
from tests.benchmark.measuring import Case
from tests.benchmark.workload import Question
from tests.support.identifiers import named
from tests.support.messages import SP, query, soap
from tests.support.slapd import Slapd

SALT = "5a" * 16
_SETTINGS = f"""
attributes.eduPersonTargetedID = {{ source = "uid", pairwise.salt_file = "salt" }}
[[mapping]]
type = "attribute"
[[mapping]]
type = "pairwise"
attribute = "eduPersonTargetedID"
requesters = {[SP, *(f"urn:sp:{n}" for n in range(9))]}
"""
_random = random.Random(1)


@dataclass
class ById(Case):
    def questions(self, count):
        return [self._about(_random.randrange(self.population)) for _ in range(count)]

    def _about(self, n):
        text = base64.b64encode(hashlib.sha1(f"{SP}!test{n}!{SALT}".encode()).digest()).decode()
        name = named(text, "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent")
        return Question(n, workload.post(soap(query(subject=name)).encode()))


def stage(run):
    slapd = Slapd(run.folder / "pairwise-slapd", run.ldif, options="sizelimit unlimited")
    with slapd:
        lab = sites.site(run.folder / "pairwise", settings=_SETTINGS + slapd.settings)
        lab.write("salt", SALT).chmod(0o600)
        server, count = sites.serve(lab, run.stack), run.scaled(500)
        started = f"the first start took {server.start_seconds:.0f} s"
        cases = {
            "dn": [Case("aa, slapd with both indexes, by DN", server, run.people, count)],
            "id": [ById(f"the same by a persistent ID ({started})", server, run.people, count)],
        }
        rates.measure(run, cases, [("by a persistent ID, against by DN", "id", "dn", 1 / 1.5)])
        server.stop()
