import gc
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from adjfree.app.cli import main
from adjfree.app.tracking.sqlite import database_uri
from adjfree.app.tracking.store import open_store

# Forking after the imports starts all in the same instant, and saves most of the time.
RACE = """
import gc, multiprocessing, sys
gc.disable()
import mlflow.store.tracking.sqlalchemy_store, adjfree.app.jobs.launch, adjfree.app.jobs.plots
import alembic.command, sqlalchemy.orm
from adjfree.app.cli import main

sqlalchemy.orm.configure_mappers()
start, (count, *words) = multiprocessing.get_context("fork").Process, sys.argv[1:]
racers = [start(target=main, args=([*words, f"seed={seed}"],)) for seed in range(int(count))]
[racer.start() for racer in racers]
[racer.join() for racer in racers]
gc.freeze()
"""


@dataclass
class Ended:
    code: int
    out: str
    err: str


class Shell:
    """Runs adjfree in a folder, and looks at the store through MLflow's own client."""

    def __init__(self, folder, capture):
        self.folder, self._capture = folder, capture

    def __call__(self, *arguments):
        """In this process, which saves the seconds that MLflow's import takes."""
        code = main(arguments)
        return Ended(code, *self._capture.readouterr())

    def start(self, *arguments, python=("-m", "adjfree"), wrapper=(), **environment):
        return subprocess.Popen(
            [*wrapper, sys.executable, *python, *arguments],
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,  # as in a shell, where Ctrl-C goes to the whole group
        )

    def spawn(self, *arguments, **options):
        process = self.start(*arguments, **options)
        streams = process.communicate(timeout=600)
        return Ended(process.returncode, *streams)

    def function_problem(self, source, b, x_shape):
        """Writes model.py and b. Returns the arguments that solve for a function of that file."""
        Path("model.py").write_text(source)
        np.save("b.npy", b)
        fixed = "problem=function", "problem.rhs=b.npy", f"problem.x_shape={x_shape}"
        return lambda name: (*fixed, f"problem.function=model.py:{name}")

    def race(self, count, *arguments):
        """That many commands at once, with the seeds 0, 1, ..."""
        python = ("-W", "ignore::DeprecationWarning", "-c", RACE)
        return self.spawn(str(count), *arguments, python=python)

    def client(self, runs_dir="runs"):
        from mlflow import MlflowClient

        return MlflowClient(database_uri(self.folder / runs_dir / "mlflow.db"))

    def runs(self, experiment="adjfree", runs_dir="runs"):
        client = self.client(runs_dir)
        found = client.get_experiment_by_name(experiment)
        return client.search_runs([found.experiment_id], order_by=["start_time ASC"])

    def artifact(self, run, name, runs_dir="runs"):
        return Path(self.client(runs_dir).download_artifacts(run.info.run_id, name))


@pytest.fixture(autouse=True)
def rare_collections():
    """Hydra makes so many objects that collecting them took an eighth of these tests."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    yield
    gc.set_threshold(*thresholds)


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """A runs folder to copy, because building a store takes seconds."""
    import matplotlib.font_manager

    folder = tmp_path_factory.mktemp("empty_store")
    open_store(folder, create=True)
    shutil.copytree(matplotlib.get_cachedir(), folder / ".matplotlib")
    return folder


@pytest.fixture
def bare_shell(tmp_path, monkeypatch, capfd):
    """In an empty folder. What a test imports from there is forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield Shell(tmp_path, capfd)
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def shell(bare_shell, empty_store):
    shutil.copytree(empty_store, bare_shell.folder / "runs")
    return bare_shell
