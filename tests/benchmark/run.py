"""What the stages of one run share."""

from functools import cached_property

from tests.benchmark import workload
from tests.benchmark.report import Report
from tests.benchmark.servers import Servers, export
from tests.support.slapd import Slapd
from tests.support.tools import ROOT


class Run:
    def __init__(self, folder, stack, scale, rounds, against):
        self.folder, self.stack, self.scale, self.rounds = folder, stack, scale, rounds
        self.people, self.tenth = self.scaled(100_000), self.scaled(10_000)
        self.first_feed = workload.feed(1)
        self.report = Report(against)
        self.ours = Servers(self, folder / "ours", ROOT)
        self.versions = [self.ours]
        if against:
            self.versions.append(Servers(self, folder / "theirs", export(against, folder / "code")))

    def scaled(self, count):
        return max(int(count * self.scale), 8)

    @cached_property
    def ldif(self):
        return workload.people(self.people)

    @cached_property
    def feed(self):
        return workload.feed(self.tenth)

    @cached_property
    def slapd(self):
        ldif = self.ldif + workload.groups(self.people)
        return self.stack.enter_context(Slapd(self.folder / "slapd", ldif, indexes=["member"]))

    def in_turns(self, measure, times=None):
        """The results of `measure` for each version. Alone, ours is measured once by default."""
        found = {servers: [] for servers in self.versions}
        for number in range(times or (self.rounds if len(self.versions) > 1 else 1)):
            for servers in turn(self.versions, number):
                found[servers].append(measure(servers))
        return list(found.values())


def turn(rivals, number):
    """Every other round is in reverse, so that none gains by its place."""
    return rivals[::-1] if number % 2 else rivals
