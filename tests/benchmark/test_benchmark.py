import sys

from tests.benchmark.__main__ import ON_REQUEST, STAGES
from tests.support.tools import ROOT, installed, run

TRIAL = (sys.executable, "-m", "tests.benchmark", "--scale", "0.0001", "--rounds", "1")


def test_a_trial_run_measures_every_case():
    """Only that it runs, and that every answer verifies: its figures mean nothing at this size."""
    installed("/usr/lib/python3/dist-packages/lasso.py")
    stages = [name for name in STAGES | ON_REQUEST if name != "failover"]
    output = run(*TRIAL, "--only", *stages, cwd=ROOT).stdout
    assert output.count("| met |") + output.count("| **missed** |") == 42
    assert "| 0 failed |" in output


def test_a_cluster_answers_while_each_part_fails_and_returns():
    done = run(*TRIAL, "--only", "failover", cwd=ROOT)
    assert done.stdout.count("| met |") == done.stdout.count("| failover: ") == 15, done
