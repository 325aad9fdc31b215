"""The package in plugins/, swept from the command line."""

from adjfree.app.cli import main


def test_its_samplers_are_swept_against_a_built_in(tmp_path, monkeypatch, plugin_version):
    from mlflow import MlflowClient

    sweep = ["solver=rd", "sampler=normal,sparse_rademacher,dct", "problem=invint", "seed=range(2)"]
    monkeypatch.chdir(tmp_path)
    assert main(["-m", *sweep, "sampler.density=0.3", "sweep=s"]) == 0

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
