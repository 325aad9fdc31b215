"""The package in plugins/, swept in the joblib launcher's workers."""

import subprocess
import sys

import pytest


def test_its_samplers_are_swept_against_a_built_in(tmp_path, plugin_version):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    from mlflow import MlflowClient

    sweep = ["solver=rd", "sampler=normal,sparse_rademacher,dct", "problem=invint", "seed=range(2)"]
    options = ["sampler.density=0.3", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "sweep=s"]
    command = [sys.executable, "-m", "adjfree", "-m", *sweep, *options]
    subprocess.run(command, cwd=tmp_path, check=True)

    client = MlflowClient(f"sqlite:///{tmp_path}/runs/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("s").experiment_id])
    assert [(run.info.status, run.data.tags["status"]) for run in runs] == [
        ("FINISHED", "discrepancy")
    ] * 6
    assert {
        (params["sampler"], params.get("sampler.density"), tags.get("sampler.version"))
        for params, tags in ((run.data.params, run.data.tags) for run in runs)
    } == {
        ("normal", None, None),
        ("sparse_rademacher", "0.3", plugin_version),
        ("dct", None, plugin_version),
    }
