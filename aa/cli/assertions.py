"""What the commands that read an assertion share."""

import click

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
    report = assertion.as_dict()
    if as_json:
        print_json(report)
    else:
        del report["id"], report["attributes"]
        print_report(report, as_json=False)
        click.echo()
        print_rows(attribute_rows(assertion))
