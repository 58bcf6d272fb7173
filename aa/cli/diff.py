"""aa diff"""

import gc
from pathlib import Path

import click

from aa.base.progress import progress
from aa.base.text import excerpt, printable
from aa.base.times import system_clock
from aa.cli.options import FOLDER, json_option
from aa.cli.output import print_json, print_rows
from aa.diff.comparison import Change, Difference, compare
from aa.diff.keys import key_notes
from aa.site.missing_secrets import MissingSecrets
from aa.site.site import Site


@click.command()
@click.argument("old", metavar="OLD_SITE", type=FOLDER)
@click.argument("new", metavar="NEW_SITE", type=FOLDER)
@click.option("--values", is_flag=True, help="Show the attribute values in the examples.")
@json_option
def diff(old: Path, new: Path, values: bool, as_json: bool) -> None:
    """Show who would gain or lose what, if NEW_SITE took the place of OLD_SITE.

    Exits with 0 if nothing changes, 1 if something does, and 2 if anything could not be compared.
    """
    # The collector would otherwise visit both sites again and again.
    thresholds = gc.get_threshold()
    gc.set_threshold(500_000)
    try:
        sites = _load(old, new, without_salts=False)
        if any(site.missing.salts for site in sites):
            sites = _load(old, new, without_salts=True)
        with progress("comparing") as report:
            difference = compare(*sites, system_clock(), report)
    finally:
        gc.set_threshold(*thresholds)
    (_print_json if as_json else _print_text)(difference, values, list(key_notes(*sites)))
    raise SystemExit(2 if difference.not_compared else 1 if difference.changes else 0)


def _load(old: Path, new: Path, *, without_salts: bool) -> tuple[Site, Site]:
    before, after = (MissingSecrets(without_salts=without_salts) for _ in range(2))
    return Site(old, missing=before), Site(new, missing=after)


def _print_json(difference: Difference, values: bool, notes: list[str]) -> None:
    def fields(change: Change) -> dict[str, object]:
        return {
            "rule": change.rule,
            "attribute": change.attribute,
            "people": len(change.people),
            "requesters": len(change.requesters),
            "examples": [
                {"subject": e.subject, "requester": e.requester}
                | ({"values": e.values} if values else {})
                for e in change.examples
            ],
        }

    print_json(
        {
            "gains": [fields(change) for change in difference.changes if change.gained],
            "losses": [fields(change) for change in difference.changes if not change.gained],
            "not_compared": difference.not_compared,
            **({"notes": notes} if notes else {}),
            "compared": {"people": difference.people, "requesters": difference.requesters},
        }
    )


def _print_text(difference: Difference, values: bool, notes: list[str]) -> None:
    for change in difference.changes:
        heading = (
            f"{'gain' if change.gained else 'loss'}: {change.attribute}, by rule {change.rule}"
        )
        click.secho(
            printable(f"{heading}: {_counts(len(change.people), len(change.requesters))}"),
            bold=True,
        )
        shown = (
            (e.subject, f"to {e.requester}", *[excerpt(", ".join(e.values))] * values)
            for e in change.examples
        )
        print_rows(shown, indent="    ")
    for problem in difference.not_compared:
        click.echo(f"not compared: {printable(problem)}")
    for note in notes:
        click.echo(f"note: {printable(note)}")
    gains = sum(change.gained for change in difference.changes)
    verdict = f"{gains} gain(s), {len(difference.changes) - gains} loss(es)"
    if difference.not_compared:
        verdict += ", but the comparison is incomplete"
    elif not difference.changes:
        verdict = "no change"
    click.echo(f"{_counts(difference.people, difference.requesters)} compared: {verdict}")


def _counts(people: int, requesters: int) -> str:
    noun = "person" if people == 1 else "people"
    return f"{people:,} {noun}, {requesters:,} requester{'s' * (requesters != 1)}"
