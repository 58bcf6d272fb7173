"""Runs each target in a process of its own, and reports what was found."""

import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from tests.fuzz.targets import NAMES

SECONDS_FOR_AN_INPUT = 10
MEGABYTES = 1024
# A little past the longest input that a parser limits: the head of an HTTP request.
MAX_INPUT_BYTES = 70_000


def fuzz(name, seconds, folder):
    """The number of executions. libFuzzer exits at a hang or a crash, so it is started again."""
    folder.mkdir()
    executions, deadline = 0, time.monotonic() + seconds
    with tempfile.TemporaryDirectory(prefix="aa-corpus-") as corpus:
        while (left := round(deadline - time.monotonic())) > 0:
            options = [
                f"-max_total_time={left}",
                f"-timeout={SECONDS_FOR_AN_INPUT}",
                f"-rss_limit_mb={MEGABYTES}",
                f"-max_len={MAX_INPUT_BYTES}",
                f"-artifact_prefix={folder}/find-",
                "-report_slow_units=1000",
                "-print_final_stats=1",
            ]
            command = [sys.executable, "-m", "tests.fuzz.engine", name, folder, corpus, *options]
            done = subprocess.run(command, stderr=subprocess.PIPE, text=True, errors="replace")
            with (folder / "log").open("a") as log:
                log.write(done.stderr)
            counted = re.search(r"stat::number_of_executed_units: (\d+)", done.stderr)
            if counted is None:
                raise click.ClickException(f"{name} did not run; see {folder / 'log'}")
            executions += int(counted[1])
    return executions


@click.command()
@click.argument("targets", nargs=-1, type=click.Choice(NAMES))
@click.option("--seconds", type=click.IntRange(1), default=300, help="For each target [300].")
@click.option("--jobs", type=click.IntRange(1), default=1, help="Targets to run at once [1].")
def main(targets, seconds, jobs):
    """Fuzz these targets, or all. The exit status is 1 if anything is found."""
    results = Path(tempfile.mkdtemp(prefix="aa-fuzz-"))
    click.echo(f"Logs, and each find's input and traceback, go to {results}")
    names = list(dict.fromkeys(targets or NAMES))
    found = False
    with ThreadPoolExecutor(jobs) as pool:
        counts = pool.map(lambda name: fuzz(name, seconds, results / name), names)
        for name, executions in zip(names, counts, strict=True):
            finds = [path for path in (results / name).glob("find-*") if path.suffix != ".txt"]
            click.echo(f"{name:14}{seconds:6} s{executions:12,} executions{len(finds):4} finds")
            found = found or bool(finds)
    sys.exit(1 if found else 0)


if __name__ == "__main__":
    main(prog_name="scripts/fuzz")
