import sys

from tests.benchmark.__main__ import ON_REQUEST, STAGES
from tests.support.tools import ROOT, installed, run


def test_a_trial_run_measures_every_case():
    """Only that it runs, and that every answer verifies: its figures mean nothing at this size."""
    installed("/usr/lib/python3/dist-packages/lasso.py")
    command = (sys.executable, "-m", "tests.benchmark", "--scale", "0.0001", "--rounds", "1")
    output = run(*command, "--only", *STAGES, *ON_REQUEST, cwd=ROOT).stdout
    assert output.count("| met |") + output.count("| **missed** |") == 36
    assert "| 0 failed |" in output
