"""The `aa` command."""

import logging
import os
import signal
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

import click

from aa.base.errors import Error, InputError, StatusError, VerificationError
from aa.base.text import printable

# Each command's module, and its line in `aa --help`, which so imports none of them.
COMMANDS = {
    "init": ("init", "Write a new site."),
    "check": ("check", "Validate a site, and try the servers that it names."),
    "serve": ("serve", "Answer queries."),
    "explain": ("explain", "Show what a query would release, and why."),
    "diff": ("diff", "Show who would gain or lose what by a change to a site."),
    "audit": ("audit", "Show who was told what, and when."),
    "import": ("importing", "Write a site's people from a database or from SCIM."),
    "metadata": ("metadata", "Print the metadata of a site's authority, or of a requester."),
    "inspect": ("inspect", "Show what the authority reads in a certificate or a name."),
    "query": ("query", "Ask an authority about a subject."),
    "self-query": ("query", "Get a holder-of-key assertion about yourself."),
    "verify": ("verify", "Check a pushed holder-of-key assertion."),
    "demo": ("demo", "Start a throwaway authority on loopback, and query it."),
}
# They have no result but success, so 1 is free to mean a failure.
_FAIL_WITH_1 = {"init", "import", "serve", "audit", "metadata", "inspect", "demo"}
# Their "no" arrives as an exception.
_CLIENTS = {"query", "self-query", "verify"}


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        module = import_module(f"aa.cli.{COMMANDS[name][0]}")
        commands = (value for value in vars(module).values() if isinstance(value, click.Command))
        return next(command for command in commands if command.name == name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        """Left to themselves, click and Python exit with 1, which most commands use for "no"."""
        try:
            return super().invoke(ctx)
        except (click.UsageError, click.exceptions.Exit):
            raise
        except (KeyboardInterrupt, click.Abort):
            _stop("interrupted", 128 + signal.SIGINT)
        except BrokenPipeError:
            _stop(None, 128 + signal.SIGPIPE)
        except (Error, OSError) as error:
            _stop(printable(error), _status(ctx.invoked_subcommand, error))
        except Exception as error:
            # Its text may hold attribute values or a secret.
            _stop(f"internal error: {type(error).__name__} at {_place(error)}", 2)


def _status(command: str | None, error: Exception) -> int:
    is_no = isinstance(error, StatusError | VerificationError) and not isinstance(error, InputError)
    return 1 if command in _FAIL_WITH_1 or (is_no and command in _CLIENTS) else 2


def _place(error: Exception) -> str:
    """The last line of our own that ran."""
    return [
        f"{module}:{line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if (module := frame.f_globals.get("__name__", "")).startswith("aa.")
    ][-1]


def _stop(message: str | None, status: int) -> NoReturn:
    if message is not None:
        with suppress(OSError):
            click.echo(f"Error: {message}", err=True)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again as it exits, complain, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    raise SystemExit(status)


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
