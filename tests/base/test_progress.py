import itertools
import sys

import pytest

from aa.base import progress
from aa.site.site import Site
from tests.support.slapd import person


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_progress_only_on_a_terminal(lab, monkeypatch, capsys, terminal):
    lab.write("people.ldif", "".join(person(f"u{n}") for n in range(2000)))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress.time, "monotonic", itertools.count().__next__)
    Site(lab.folder)
    shown = capsys.readouterr().err
    assert shown.endswith("reading entry 2000\r\x1b[K") if terminal else shown == ""
