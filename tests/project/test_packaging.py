"""The product as users install it, away from the checkout."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.tools import ROOT, run, tool


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the working tree."""
    folder = tmp_path_factory.mktemp("source") / "aa"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    git = [tool("git"), "-C", folder, "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run(*git, *command)
    return folder


@pytest.fixture(scope="module")
def wheel(source):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", source.parent, source)
    return next(source.parent.glob("*.whl"))


def interpreter(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in (*pyenv.glob(f"versions/{version}.*/bin/python"), shutil.which(f"python{version}")):
        if path and run(path, "-c", "import ensurepip", check=False).returncode == 0:
            return path
    return pytest.skip(f"Python {version} is not installed")


def demo_output(venv, *requirement):
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python"]
    # No compiler is needed: spyne has no wheel, but it is pure Python.
    wheels = ("--only-binary", ":all:", "--no-binary", "spyne")
    run(*pip, "install", "--no-compile", *wheels, *requirement)
    return run(venv / "bin/aa", "demo", cwd=venv).stdout


@pytest.mark.parametrize("version", ["3.12", "3.13"])
def test_the_demo_runs_from_a_wheel(wheel, tmp_path, version):
    run(interpreter(version), "-m", "venv", "--without-pip", tmp_path)
    assert "test1@example.org" in demo_output(tmp_path, wheel)


def test_the_demo_runs_from_a_git_url(source, tmp_path):
    """The libraries are borrowed, since the tests above show that they install."""
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path)
    [packages] = tmp_path.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    requirement = ("--no-deps", "--ignore-installed", f"git+{source.as_uri()}")
    assert "test1@example.org" in demo_output(tmp_path, *requirement)
    assert (packages / "aa/__init__.py").exists()
