import os

# Tests run side by side, so each has one core. Small matrices are fastest on one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("CRASHUQ_WORKERS", "1")

import textwrap
from collections import namedtuple

import pytest
from hypothesis import settings

from crashuq._plugin_system import registry
from crashuq._plugin_system.scope import scope_of
from crashuq._workers import tasks
from support import shared_data

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

Outcome = namedtuple("Outcome", "code out err")


@pytest.fixture(scope="session")
def data():
    """The folder of real data beside the checkout."""
    return shared_data()


@pytest.fixture(autouse=True)
def only_installed_plugins():
    """What a test registers or loads does not reach the next; `mop` would take it for a candidate."""
    yield
    scope_of([]).select()
    registry.script_methods.clear()


@pytest.fixture
def eager_workers(monkeypatch):
    """Two workers take even the shortest tasks."""
    monkeypatch.setenv("CRASHUQ_WORKERS", "2")
    monkeypatch.setattr(tasks, "_WORTH_FORKING_S", 0)
    monkeypatch.setattr(tasks, "_WORTH_SPAWNING_S", 0)


@pytest.fixture
def cli(capsys):
    """Run a crashuq command in this process, and return its exit code and what it printed."""
    from crashuq._cli.main import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit:
            main([str(argument) for argument in arguments])
        return Outcome(exit.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    """Write dedented text to a file in the test's folder, and return its path."""

    def write_file(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write_file


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CRASHUQ_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"nothing may be skipped here: {report.longrepr}"
    return report
