import functools
import gc
import os
import sys
from pathlib import Path

import pytest

import sgsa_ros
from sgsa_ros.cli.main import main
from sgsa_ros.evaluation import verify
from sgsa_ros.evaluation.proof.prove import prove
from sgsa_ros.evaluation.settings import ProofSettings
from sgsa_ros.training import train

# The helpers that tests in every folder import. The pytest of Humble has no `pythonpath` option.
sys.path.insert(0, str(Path(__file__).parent / "support"))
pytest_plugins = ["node_fixtures"]


def pytest_collection_finish():
    """With JAX, SymPy and ROS all loaded, collecting garbage would take a twelfth of the time."""
    gc.freeze()
    gc.set_threshold(20_000)


@functools.cache
def _trained(name, method):
    own = Path(__file__).parent / "data" / f"{name}.yaml"
    return sgsa_ros.train(sgsa_ros.load_problem(own if own.exists() else name), method)


@pytest.fixture(scope="session")
def trained():
    """The policy of a shipped problem, or of one in data/, trained once for the whole run."""
    return lambda name, method=None: _trained(name, method)


@pytest.fixture(autouse=True)
def brief_proofs(request, monkeypatch):
    """Remedies and long proofs take seconds, so only the tests of the proof itself have them."""
    if not getattr(request.module, "FULL_PROOFS", False):
        brief = ProofSettings(feasibility=5e7, held_loop=1e6, beyond_domain=0, remedies=0)
        monkeypatch.setattr(verify, "prove", lambda *a: prove(*a[:4], brief, *a[5:]))
        monkeypatch.setattr(train, "_PROOF_WORK", 1e7)


@pytest.fixture
def sgsa(tmp_path, monkeypatch, capsys):
    """The command, run in an empty folder: its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(list(arguments)), *capsys.readouterr())


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session):
    """`make test` installs every test dependency, so there only the launch tests may skip."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("SGSA_NO_SKIPS") and reporter:
        for report in reporter.stats.get("skipped", []):
            if "launch_ros" not in str(report.longrepr):
                reporter.write_line(f"\n{report.nodeid} may not be skipped", red=True)
                session.exitstatus = pytest.ExitCode.TESTS_FAILED
