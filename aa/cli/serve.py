"""aa serve"""

import signal
import sys
from pathlib import Path

import click

from aa.cli.options import site_argument


@click.command()
@site_argument
@click.option(
    "--workers",
    type=click.IntRange(1, 256),
    help="Worker processes. The default is one for each CPU that it may use, up to 8.",
)
def serve(folder: Path, workers: int | None) -> None:
    """Answer queries until SIGTERM or Ctrl-C. SIGHUP reloads aa.toml and the keys."""
    # Process 1 of a container ignores a signal that has no handler, and the start can take long.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # Imported here, so that `aa serve --help` starts without the server's libraries.
    from aa.server import cpus, master

    master.serve(folder, workers or min(cpus.usable_cpus(), 8))
