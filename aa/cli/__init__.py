"""The `aa` command."""

import logging
from importlib import import_module
from typing import Any

import click

from aa.base.errors import Error
from aa.base.text import printable

# Each command's module, and its line in `aa --help`, which so imports none of them.
COMMANDS = {
    "init": ("init", "Write a new site."),
    "check": ("check", "Validate a site, and try the servers that it names."),
    "serve": ("serve", "Answer queries."),
    "explain": ("explain", "Show what a query would release, and why."),
    "diff": ("diff", "Show who would gain or lose what by a change to a site."),
    "audit": ("audit", "Show who was told what, and when."),
    "metadata": ("metadata", "Print the metadata of a site's authority, or of a requester."),
    "inspect": ("inspect", "Show what the authority reads in a certificate or a name."),
    "query": ("query", "Ask an authority about a subject."),
    "self-query": ("query", "Get a holder-of-key assertion about yourself."),
    "verify": ("verify", "Check a pushed holder-of-key assertion."),
    "demo": ("demo", "Start a throwaway authority on loopback, and query it."),
}


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        module = import_module(f"aa.cli.{COMMANDS[name][0]}")
        command: click.Command = getattr(module, name.replace("-", "_"))
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (Error, OSError) as error:
            raise click.ClickException(printable(error)) from None


class _OneLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


@click.group(
    cls=_Commands,
    commands=[click.Command(name) for name in COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="aa", prog_name="aa")
def main() -> None:
    """A SAML attribute authority for X.509 subjects."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s [%(process)d] %(levelname)s %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("aa").setLevel(logging.INFO)
    logging.getLogger("urllib3").setLevel(logging.ERROR)
