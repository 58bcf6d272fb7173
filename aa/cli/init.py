"""aa init"""

import json
import shlex
from pathlib import Path
from urllib.parse import urlsplit

import click

from aa.base.errors import InputError
from aa.base.text import printable
from aa.base.times import system_clock
from aa.base.toml import validate
from aa.cli.options import site_argument
from aa.pki import generate
from aa.site.config import Config

_PARTS = ("aa.toml", "policy.toml", "people.ldif", "keys", "metadata", "trust")


def conf_file(name: str) -> str:
    """A wheel has conf/ inside the package; a checkout has it beside the package."""
    package = Path(__file__).parent.parent
    folder = package / "conf" if (package / "conf").is_dir() else package.parent / "conf"
    return (folder / name).read_text(encoding="utf-8")


def create_site(folder: Path, entity_id: str, url: str, scopes: list[str], key_type: str) -> None:
    values = {"entity_id": entity_id, "url": url, "scope": scopes}
    validate(values, Config, folder)
    if taken := [
        name for name in _PARTS if (folder / name).exists() or (folder / name).is_symlink()
    ]:
        raise InputError(f"{folder} already has {', '.join(taken)}; nothing was changed")

    lines = conf_file("aa.toml").splitlines(keepends=True)
    for number, line in enumerate(lines):
        key = line.partition(" = ")[0]
        if key in values:
            lines[number] = f"{key} = {json.dumps(values[key], ensure_ascii=False)}\n"

    (folder / "keys").mkdir(mode=0o700, parents=True)
    (folder / "metadata").mkdir()
    (folder / "trust").mkdir()
    (folder / "state").mkdir(mode=0o700, exist_ok=True)
    host, now = urlsplit(url).hostname or "", system_clock()
    # Key transport needs RSA, and so does the TLS of some requesters.
    rsa_type = key_type if key_type.startswith("rsa") else "rsa3072"
    for stem, kind in (("signing", key_type), ("encryption", rsa_type), ("tls", rsa_type)):
        generate.save(generate.self_signed(kind, host, now), folder / "keys" / stem)
    for name in ("policy.toml", "people.ldif"):
        (folder / name).write_text(conf_file(name), encoding="utf-8")
    (folder / "aa.toml").write_text("".join(lines), encoding="utf-8")


@click.command()
@site_argument
@click.option("--entity-id", required=True, metavar="URI", help="The authority's SAML name.")
@click.option(
    "--url", required=True, metavar="https://HOST:PORT", help="Where requesters reach it."
)
@click.option("--scope", multiple=True, metavar="DOMAIN", help="A domain of scoped attributes.")
@click.option(
    "--key",
    type=click.Choice(generate.KEY_TYPES),
    default="rsa3072",
    show_default=True,
    help="The signing key.",
)
def init(folder: Path, entity_id: str, url: str, scope: tuple[str, ...], key: str) -> None:
    """Write a new site, with fresh keys, no people and nothing released."""
    create_site(folder, entity_id, url, list(scope), key)
    site = printable(shlex.quote(str(folder)))
    click.echo(
        f"Wrote {site}. Next:\n"
        "  put your requesters' metadata in its metadata/ folder\n"
        "  add people to people.ldif, or a [directory] to aa.toml\n"
        "  write release rules in policy.toml\n"
        f"  aa check {site} && aa serve {site}"
    )
