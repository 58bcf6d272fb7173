"""The source of a released commit, to run beside today's."""

import os
import shutil

import pytest

from tests.support.tools import ROOT, run


def export(commit, tree):
    git = ["git", "-C", ROOT]
    if not shutil.which("git") or run(*git, "cat-file", "-e", commit, check=False).returncode:
        pytest.skip(f"the history lacks commit {commit}")
    archive = run(*git, "archive", commit, "aa", "conf", "docs", text=False).stdout
    tree.mkdir(exist_ok=True)
    run("tar", "-xC", tree, input=archive, text=False)
    return tree


def running(tree):
    """The options that make `python -m aa` run this tree."""
    return {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}}
