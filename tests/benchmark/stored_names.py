"""What it costs to find a subject by a name that slapd stores as a string, and does not index."""

import random
import statistics
import time
from contextlib import ExitStack

from tests.benchmark import sites, workload
from tests.benchmark.connections import Connection
from tests.support import pki
from tests.support.lab import tls_context
from tests.support.messages import Answer, query, soap
from tests.support.slapd import BASE, Slapd

# Each mapping's settings, and the subject by which it knows a person.
_MAPPINGS = {
    "stored": ("type = 'attribute', attribute = 'altSecurityIdentities'", workload.SPELLINGS[0]),
    "entry": ("type = 'entry'", f"uid=test{{}},{BASE}"),
}


def _people(count):
    """Dated long ago, as most are: the index reads recent changes again on every pass."""
    return "".join(
        f"{record}\nmodifyTimestamp: 20200101000000Z\naltSecurityIdentities: "
        f"X509:<I>C=US,CN=Test CA<S>C=US,O=Example Grid,OU=People,CN=Test User {n}\n\n"
        for n, record in enumerate(workload.people(count).strip().split("\n\n"))
    )


def stage(run):
    count = run.scaled(20_000)
    stored, entry = _median_ms(run.folder / "names", count, run.scaled(2000))
    run.report.target(
        f"a query by altSecurityIdentities among {count:,} in slapd, against `entry`",
        f"{stored / entry:.2f} times: p50 {stored:.1f} ms and {entry:.1f} ms",
        "at most 3 times",
        stored <= 3 * entry,
    )


def _median_ms(folder, people, queries):
    """Of whole queries by altSecurityIdentities and by `entry`, which take turns."""
    with ExitStack() as stack:
        slapd = Slapd(folder / "slapd", _people(people), options="sizelimit unlimited")
        stack.enter_context(slapd)
        ports, latencies = {}, {name: [] for name in _MAPPINGS}
        for name, (mapping, _) in _MAPPINGS.items():
            lab = sites.site(
                folder / name, settings=f"mapping = [{{ {mapping} }}]\n{slapd.settings}"
            )
            ports[name] = sites.serve(lab, stack).port
        context = tls_context(pki.party("sp"))
        connections = {
            name: stack.enter_context(Connection(ports[name], context)) for name in ports
        }
        for n in random.Random(1).choices(range(people), k=queries):
            for name, (_, subject) in _MAPPINGS.items():
                request = workload.post(soap(query(subject.format(n))).encode())
                start = time.perf_counter()
                body = connections[name].exchange(request)
                latencies[name].append(time.perf_counter() - start)
                assert Answer(200, body).attributes == workload.values(n), body
        return [statistics.median(found) * 1000 for found in latencies.values()]
