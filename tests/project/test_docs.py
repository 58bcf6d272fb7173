"""The manual stays true to the code."""

import re
import shlex
import tomllib

import pytest

import aa
from aa.base.toml import read_table
from aa.cli import main
from aa.policy.rules import PolicySettings
from aa.site.config import Config
from tests.support.manual import MANUAL, PAGES, blocks
from tests.support.restrictions import accepted_keys
from tests.support.tools import ROOT


def test_every_test_that_the_manual_cites_exists():
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    cited = re.findall(r"`(test_\w+)`", MANUAL)
    assert len(cited) > 20
    assert [name for name in cited if f"def {name}(" not in source] == []


@pytest.mark.parametrize("heading", ["Guards", "Failures", "Limits"])
def test_every_guard_limit_and_failure_names_its_test(heading):
    page = (ROOT / "docs/security.md").read_text()
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"(?m)^\|.*", section)[2:]
    assert rows
    assert [row for row in rows if not re.search(r"`test_\w+` \|$", row)] == []


def test_every_setting_and_public_name_is_documented():
    names = {*(key.rpartition(".")[2] for key in accepted_keys()), "rule", *aa.__all__}
    # settings.md lists every key, and explains none.
    text = "\n".join(page.read_text() for page in PAGES if page.name != "settings.md")
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", text))))
    assert names - quoted == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_command_in_the_manual_has_the_flags_shown():
    lines = "".join(blocks("sh")).replace("\\\n", " ").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("aa ")]
    assert {command[1] for command in commands} == set(main.commands)
    for _, name, *arguments in commands:
        known = {
            flag for p in main.get_command(None, name).params for flag in p.opts + p.secondary_opts
        }
        own = arguments[: arguments.index("|")] if "|" in arguments else arguments
        assert {argument for argument in own if argument.startswith("-")} <= known


@pytest.mark.parametrize("toml", blocks("toml"), ids=lambda toml: toml.split()[0])
def test_every_toml_example_is_valid(lab, toml):
    if "[[rule]]" in toml:
        assert read_table(lab.write("policy.toml", toml), PolicySettings).rule
    else:
        lab.configure(toml)
        assert read_table(lab.folder / "aa.toml", Config).model_fields_set - {
            "entity_id",
            "url",
            "scope",
        }


def test_the_readme_and_the_package_need_the_same_python():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    assert f"Python {needed.removeprefix('>=')} or later" in PAGES[0].read_text()


def test_only_the_auditors_pages_name_tests():
    naming = {page.name for page in PAGES if re.search(r"\btest_\w|\btests/", page.read_text())}
    assert naming == {"architecture.md", "security.md", "conformance.md"}
