"""MLflow's own server, on loopback."""

import socket
import threading
import time
from pathlib import Path

import pytest
from werkzeug.serving import make_server

from adjfree.app.tracking import store

QUICK = ("solver=rd", "stop.maxiter=5")


@pytest.fixture
def serve(shell, monkeypatch):
    """Starts a server on the store in runs/. `before(path)` may delay or refuse a request."""
    from mlflow.server import app, handlers
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    runs = shell.folder / "runs"
    backend = SqlAlchemyStore(f"sqlite:///{runs}/mlflow.db", (runs / "artifacts").as_uri())
    monkeypatch.setattr(handlers, "_tracking_store", backend)
    servers = []

    def start(before):
        def front(request, respond):
            if refusal := before(request["PATH_INFO"]):
                respond(refusal, [])
                return []
            return app(request, respond)

        servers.append(server := make_server("127.0.0.1", 0, front, threaded=True))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{server.port}")

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield start
    for server in servers:
        server.shutdown()


def test_a_slow_server_gets_the_whole_run(shell, serve):
    delays = [5]
    serve(lambda path: path.endswith("runs/create") and delays and time.sleep(delays.pop()))
    assert "tracking failed" not in shell(*QUICK).err
    assert [(run.info.status, run.data.metrics["iterations"]) for run in shell.runs()] == [
        ("FINISHED", 5)
    ]


def test_a_run_ends_even_if_its_metrics_are_refused(shell, serve):
    serve(lambda path: path.endswith("log-batch") and "400 Bad Request")
    ended = shell(*QUICK)
    assert "tracking failed" in ended.err
    assert [run.info.status for run in shell.runs()] == ["FINISHED"]
    assert str(next(Path("runs/hydra").rglob("solution.npy"))) in ended.out


def test_a_silent_server_is_given_up_at_the_first_request(shell, monkeypatch):
    monkeypatch.setattr(store, "_FIRST_ANSWER_SECONDS", 0.1)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        ended = shell(*QUICK)
    assert (ended.code, "gave no answer" in ended.err) == (0, True)
