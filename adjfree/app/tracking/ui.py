"""`adjfree ui`: the MLflow UI on loopback."""

import argparse
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from http.client import HTTPConnection, HTTPException

from adjfree.app.terminal import say, sigterm_interrupts, warn
from adjfree.app.tracking.reading import latest_experiment
from adjfree.app.tracking.recording import close_killed
from adjfree.app.tracking.store import Store, open_store, without_password
from adjfree.core.errors import InputError

_HOST = "127.0.0.1"
_USUAL_PORT = 5000  # MLflow's own
_POLL_SECONDS = 0.2  # short beside the seconds that the server takes to start
_ANSWER_SECONDS = 2  # a server that is up answers its health check at once
_LOG_TAIL = 2000  # bytes, which hold the end of a traceback


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser("adjfree ui", description=f"Show the runs, on {_HOST}.")
    parser.add_argument("--runs-dir", default="runs", metavar="DIR", help="default: runs")
    parser.add_argument("--port", type=int, help=f"default: {_USUAL_PORT}, or else a free one")
    flags = parser.parse_args(argv)
    port = _free_port(flags.port)
    store = open_store(flags.runs_dir)
    close_killed(store)
    if store.uri.startswith(("http://", "https://")):
        say(f"The runs are on the tracking server: {without_password(store.uri)}")
        return 0
    say("Starting the MLflow UI ...")
    # The runs of the experiment last added to. MLflow's start page would show no runs.
    page = f"#/experiments/{latest_experiment(store) or 0}/runs?workflowType=machine_learning"
    return _serve(store, port, f"http://{_HOST}:{port}/{page}")


def _serve(store: Store, port: int, link: str) -> int:
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store.uri]
    command += ["--host", _HOST, "--port", str(port), "--workers", "1", "--no-serve-artifacts"]
    if store.artifacts:
        command += ["--default-artifact-root", store.artifacts.as_uri()]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    with tempfile.TemporaryFile() as log, sigterm_interrupts():
        # Its own group of processes, so that the web server under it ends with it.
        server = subprocess.Popen(command, env=environment, stdout=log, stderr=log, process_group=0)
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(_POLL_SECONDS)
            if server.poll() is None:
                say(f"{link}\nCtrl-C stops it.")
            server.wait()
        except KeyboardInterrupt:
            return 0
        finally:
            _stop(server)
        log.seek(0)
        warn("the MLflow UI ended:\n" + log.read()[-_LOG_TAIL:].decode(errors="replace"))
    return 1


def _stop(server: "subprocess.Popen[bytes]") -> None:
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            server.terminate()
        else:
            os.killpg(server.pid, signal.SIGTERM)
    server.wait()


def _answers(port: int) -> bool:
    connection = HTTPConnection(_HOST, port, timeout=_ANSWER_SECONDS)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _free_port(wanted: int | None) -> int:
    try:
        with socket.create_server((_HOST, _USUAL_PORT if wanted is None else wanted)) as listener:
            return int(listener.getsockname()[1])
    except (OSError, OverflowError) as error:
        if wanted is None:
            return _free_port(0)
        raise InputError(f"--port {wanted} cannot be used: {error}") from None
