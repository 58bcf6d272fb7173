"""aa check"""

from pathlib import Path

import click

from aa.base.errors import InputError
from aa.base.text import printable
from aa.base.times import system_clock
from aa.check.findings import FAULT, NOTE, WARNING
from aa.check.site import examine
from aa.cli.options import json_option, site_argument
from aa.cli.output import print_json
from aa.site.site import Site


@click.command()
@site_argument
@json_option
def check(folder: Path, as_json: bool) -> None:
    """Validate a site, and try its directory, feeds and Redis. Exits with 1 on a fault."""
    try:
        findings = list(examine(Site(folder), system_clock()))
    except InputError as error:
        findings = [(FAULT, str(error))]
    faults = [text for level, text in findings if level == FAULT]
    warnings = [text for level, text in findings if level == WARNING]
    if as_json:
        notes = [text for level, text in findings if level == NOTE]
        print_json({"ok": not faults, "faults": faults, "warnings": warnings, "notes": notes})
    else:
        for level, text in findings:
            click.echo(f"{level}: {printable(text)}")
        click.echo(f"{printable(folder)}: {len(faults)} fault(s), {len(warnings)} warning(s)")
    if faults:
        raise SystemExit(1)
