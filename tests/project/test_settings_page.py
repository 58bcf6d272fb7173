"""docs/settings.md agrees with the models that read aa.toml and policy.toml."""

import json
import re
import typing
from typing import NamedTuple

import pytest

from aa.base.toml import FILES
from aa.site.config import _THIRD_PARTY_ONLY
from tests.support.restrictions import _tables_in
from tests.support.tools import ROOT

DOCS = ROOT / "docs"
# RequesterSettings has these keys, but [self_query] cannot use them.
NOT_FOR_SELF_QUERIES = {
    f"self_query.{key}" for key in (*_THIRD_PARTY_ONLY, "allow_server_certificate")
}


class Row(NamedTuple):
    key: str
    link: str
    default: str
    meaning: str


def fields(model, prefix=""):
    """Each field with its dotted name, such as `server.listen` or `mapping.filter.suffix`."""
    for name, field in model.model_fields.items():
        yield prefix + name, field
        tables = list(_tables_in(field.annotation))
        if len(tables) == 1:
            yield from fields(tables[0], f"{prefix}{name}.")
            continue
        for table in tables:
            [kind] = typing.get_args(table.model_fields["type"].annotation)
            for key, inner in fields(table):
                yield (f"{name}.type" if key == "type" else f"{name}.{kind}.{key}"), inner


def prefixes(heading):
    """What the tables that a heading names put before their keys' dotted names."""
    tables = [re.sub(r"\.(NAME|ID)\b", "", t) for t in re.findall(r"`\[+([\w.]+)\]+`", heading)]
    kinds = re.findall(r'`type = "(\w+)"`', heading)
    return [".".join([table, *kinds, ""]) for table in tables] or [""]


def rows(file):
    part = (DOCS / "settings.md").read_text().split(f"\n## {file}\n")[1].split("\n## ")[0]
    for section in part.split("\n### ")[1:]:
        heading, *lines = section.splitlines()
        for line in [line for line in lines if line.startswith("|")][2:]:
            cells = re.fullmatch(r"\| \[`([\w.]+)`\]\((\S+)\) \| (.+?) \| (.+) \|", line)
            assert cells, f"a row needs a linked key, a default and a meaning: {line}"
            for prefix in prefixes(heading):
                yield Row(prefix + cells[1], *cells.groups()[1:])


def default_pattern(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, [], {}):
        # Italics say what aa works out when the model has no value.
        return r"none|\*.+\*"
    if isinstance(value, dict):
        return re.escape(", ".join(f"`{file}`" for file in value.values()))
    return re.escape(f"`{json.dumps(value)}`")


@pytest.fixture(params=["aa.toml", "policy.toml"])
def file(request):
    return request.param


def test_every_key_is_listed_once_and_no_other(file):
    known = {key: f for key, f in fields(FILES[file]) if key not in NOT_FOR_SELF_QUERIES}
    tables = {key for key, field in known.items() if any(_tables_in(field.annotation))}
    listed = [row.key for row in rows(file)]
    assert set(listed) - tables == set(known) - tables
    assert len(listed) == len(set(listed))


def test_every_default_is_the_models(file):
    known = dict(fields(FILES[file]))
    wrong = [r for r in rows(file) if not re.fullmatch(default_pattern(known[r.key]), r.default)]
    assert wrong == []


def test_every_key_links_to_a_page_that_names_it(file):
    for row in rows(file):
        page = (DOCS / row.link.partition("#")[0]).read_text()
        name = row.key.rpartition(".")[2]
        assert re.search(rf"\b{name}(`| = )", page), f"{row.link} does not name {row.key}"


def test_every_type_of_mapping_is_listed():
    [row] = [row for row in rows("aa.toml") if row.key == "mapping.type"]
    types = [f.annotation for key, f in fields(FILES["aa.toml"]) if key == "mapping.type"]
    assert set(re.findall(r"`(\w+)`", row.meaning)) == {typing.get_args(t)[0] for t in types}
