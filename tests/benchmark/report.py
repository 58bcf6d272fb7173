"""The tables that a run prints."""

import os
import platform
import re
import statistics
from pathlib import Path

from tests.benchmark.measuring import percentile


def median_ratio(ones, others):
    """Round by round, so that a noisy moment cancels."""
    return statistics.median(a / b for a, b in zip(ones, others, strict=True))


class Report:
    def __init__(self, against):
        self._against, self._rates, self._targets, self._comparisons = against, [], [], []

    def limit(self, name, rates):
        self._rates.append((name, f"{statistics.median(rates):,.0f}", "", "", ""))

    def rate(self, case):
        latencies = (f"{percentile(case.latencies, rank):.1f}" for rank in (50, 99))
        self._rates.append((case.name, f"{case.rate:,.0f}", *latencies, f"{case.megabytes:.0f}"))

    def target(self, what, figure, goal, met):
        self._targets.append((what, figure, goal, _verdict(met)))

    def at_least(self, what, ones, others, least):
        ratio, style = median_ratio(ones, others), "{:.0%}" if least < 1 else "{:.2f} times"
        self.target(what, style.format(ratio), "at least " + style.format(least), ratio >= least)

    def compare(self, what, unit, found, more_is_better=False):
        """`found` has each version's figures, round by round."""
        if self._against:
            ratio = median_ratio(*found)
            figures = (f"{statistics.median(one):,.2f} {unit}" for one in found)
            goal = "at least 0.95" if more_is_better else "at most 1.05"
            met = ratio >= 0.95 if more_is_better else ratio <= 1.05
            self._comparisons.append((what, *figures, f"{ratio:.3f}", goal, _verdict(met)))

    def show(self):
        cpu = re.search(r"model name\s*: (.*)|\Z", Path("/proc/cpuinfo").read_text())[1]
        cores, python = os.cpu_count(), platform.python_version()
        print(f"{cpu or platform.machine()}, {cores} cores, Python {python}")
        head = ("Case", "Queries/s per core", "p50 ms", "p99 ms", "MB per process")
        _table(head, "|---|--:|--:|--:|--:|", self._rates)
        _table(("Measure", "Result", "Target", ""), "|---|---|---|---|", self._targets)
        head = ("Measure", "Ours", self._against, "Ratio", "Target", "")
        _table(head, "|---|--:|--:|--:|---|---|", self._comparisons)


def _verdict(met):
    return "met" if met else "**missed**"


def _table(head, rule, rows):
    if rows:
        first, *others = ("| " + " | ".join(row) + " |" for row in (head, *rows))
        print("", first, rule, *others, sep="\n")
