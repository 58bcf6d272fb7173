"""What the commands that read an assertion share."""

import click

from aa.base.times import format_time
from aa.base.xmltree import to_base64
from aa.cli.output import print_json, print_report, print_rows
from aa.client.assertion import Assertion

sha1_option = click.option("--allow-sha1", is_flag=True, help="Accept a signature that uses SHA-1.")


def attribute_rows(assertion: Assertion) -> list[tuple[str, str]]:
    return [
        (name, value if isinstance(value, str) else f"({len(value)} bytes)")
        for name, values in assertion.attributes.items()
        for value in values
    ]


def print_assertion(assertion: Assertion, as_json: bool) -> None:
    report: dict[str, object] = {
        "issuer": assertion.issuer,
        "subject": str(assertion.subject),
        "not_before": format_time(assertion.not_before),
        "not_on_or_after": format_time(assertion.not_on_or_after),
        "classes": list(assertion.classes),
    }
    if as_json:
        attributes = {
            name: [v if isinstance(v, str) else {"base64": to_base64(v)} for v in values]
            for name, values in assertion.attributes.items()
        }
        print_json({"id": assertion.id, **report, "attributes": attributes})
    else:
        print_report(report, as_json=False)
        click.echo()
        print_rows(attribute_rows(assertion))
