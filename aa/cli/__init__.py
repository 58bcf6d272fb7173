"""The `aa` command."""

import logging
import warnings
from typing import Any

import click

from aa.base.errors import Error
from aa.base.text import printable
from aa.cli import check, demo, explain, init, inspect, metadata, query, serve, verify


class _Commands(click.Group):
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


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="aa", prog_name="aa")
def main() -> None:
    """A SAML attribute authority for X.509 subjects."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s [%(process)d] %(levelname)s %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("aa").setLevel(logging.INFO)
    logging.getLogger("urllib3").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "Parsed a serial number")


for _command in (
    init.init,
    serve.serve,
    demo.demo,
    check.check,
    explain.explain,
    metadata.metadata,
    inspect.inspect,
    query.query,
    query.self_query,
    verify.verify,
):
    main.add_command(_command)
