"""Every key that a site's files accept, and the ways to show what one does."""

import ast
import typing
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from pydantic import BaseModel

import aa
from aa.check.findings import NOTE
from aa.check.site import examine
from aa.policy.rules import RuleSettings
from aa.site.config import Config, RequesterSettings
from aa.site.site import Site
from tests.support import pki

# One table of the models is, to its reader, several places.
REQUESTER_PLACES = ("requesters.ID", "requesters.*", "requesters.listed", "self_query")
RULE_PLACES = ("release rule", "deny rule", "self release rule", "self deny rule")


def accepted_keys():
    """Such as `directory.filter`, `mapping.filter.suffix` and `deny rule.principal`."""
    keys = {key for key in _keys(Config, "") if not key.startswith("requesters.")}
    for place in REQUESTER_PLACES:
        keys.update(_keys(RequesterSettings, f"{place}."))
    for place in RULE_PLACES:
        keys.update(_keys(RuleSettings, f"{place}."))
    return keys


def _keys(model, prefix):
    for name, declared in model.model_fields.items():
        tables = list(_tables_in(declared.annotation))
        if not tables:
            yield prefix + name
        for table in tables:
            kind = ""
            if len(tables) > 1:
                kind = typing.get_args(table.model_fields["type"].annotation)[0] + "."
            yield from _keys(table, f"{prefix}{name}.{kind}")


def _tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)


def gets_mail(lab):
    return "mail" in lab.ask().attributes


@dataclass
class Trial:
    """A site that is tried without and with one more `line`, which goes after `before`."""

    before: str
    line: str
    file: str = "aa.toml"
    # Other files of the site, by name.
    files: dict = field(default_factory=dict)

    def write(self, lab, line):
        for name, text in {**self.files, self.file: f"{self.before}\n{line}\n"}.items():
            if name == "aa.toml":
                lab.configure(text)
            else:
                lab.write(name, text)


@dataclass
class Stops(Trial):
    """What `passes` without the line does not with it."""

    passes: typing.Callable = gets_mail
    # What stands in the line's place when it is left out.
    otherwise: str = ""

    def show(self, lab):
        lab.now = pki.now()
        self.write(lab, self.otherwise)
        assert self.passes(lab)
        self.write(lab, self.line)
        assert not self.passes(lab)


@dataclass
class Reported(Trial):
    """The line does nothing, the site loads, and `aa check` says these words."""

    words: str = ""

    def show(self, lab):
        for line in ("", self.line):
            self.write(lab, line)
            found = [text for level, text in examine(Site(lab.folder), pki.now()) if level != NOTE]
            assert any(self.words in text for text in found) == bool(line)


@dataclass
class Refused(Trial):
    """The line is not accepted here: the site does not load."""

    words: str = ""

    def show(self, lab):
        self.write(lab, self.line)
        with pytest.raises(aa.InputError, match=self.words):
            Site(lab.folder)


@dataclass
class ShownBy:
    """For a key that takes a server to try: the test that does."""

    file: str
    test: str

    def show(self, lab):
        text = (Path(__file__).parents[1] / self.file).read_text()
        assert self.test in [getattr(node, "name", None) for node in ast.parse(text).body]
