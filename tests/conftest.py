from functools import cache

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

pytest.register_assert_rewrite("tests.support")

from aa.cli import main  # noqa: E402
from aa.pki import credentials  # noqa: E402
from aa.pki.pem import pem_of  # noqa: E402
from tests.support.ds389 import Ds389  # noqa: E402
from tests.support.federation import ENTITY_PATH, SIGNER, Federation, valid  # noqa: E402
from tests.support.lab import Lab  # noqa: E402
from tests.support.messages import entity, signed  # noqa: E402
from tests.support.samba import Samba  # noqa: E402
from tests.support.web import web_server  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis would mix in the literals of whichever of our modules this process happens to have
# loaded, and so draw other examples from one run to the next.
providers._get_local_constants = lambda: providers._local_constants
# Checking an RSA key is most of the time that a site takes to load, and the keys are few.
credentials._open_key = cache(credentials._open_key)

LONGEST = (
    "benchmark/test_benchmark.py",
    "project/test_packaging.py",
    "project/test_day_two.py",
    "pki/revocation/test_decision.py",
    "directory/test_recipes.py",
    "directory/mapping/test_pairs.py",
    "server/test_faults.py",
)


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no process is left to run one alone at the end."""
    items.sort(key=lambda item: not item.path.as_posix().endswith(LONGEST))


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path / "site")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The unchanged lab, served by two workers."""
    lab = Lab(tmp_path_factory.mktemp("served"))
    with lab.server(workers=2):
        yield lab


@pytest.fixture(scope="session")
def samba(tmp_path_factory):
    with Samba(tmp_path_factory.mktemp("dc")) as controller:
        yield controller


@pytest.fixture(scope="session")
def ds389(tmp_path_factory):
    with Ds389(tmp_path_factory.mktemp("ds389")) as server:
        yield server


@pytest.fixture
def cli():
    """Runs `aa` in this process. Any exception but an exit fails the test."""

    def invoke(*arguments, **options):
        return CliRunner().invoke(
            main, list(map(str, arguments)), catch_exceptions=False, **options
        )

    return invoke


@pytest.fixture
def federation(lab, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (lab.folder / "metadata/sp.xml").unlink()
    lab.write("federation.crt", pem_of(SIGNER.certificate))
    federation = Federation(lab)
    federation.configure()
    with web_server(federation.port, federation.respond):
        yield federation


@pytest.fixture
def mdq(federation):
    federation.configure("mdq = true\nlookups_per_minute = 5", "/mdq/")
    federation.documents[ENTITY_PATH] = signed(entity(extra=valid()), SIGNER)
    return federation
