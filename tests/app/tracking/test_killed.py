"""A run whose process was killed is closed by the next command, and no other run is."""

import dataclasses
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from adjfree.app.tracking.layout import PROCESS_TAG
from adjfree.app.tracking.process import ProcessIdentity, is_gone

QUICK = ("problem=random", "problem.m=6", "problem.d=3", "problem.density=1")
HERE = ProcessIdentity.current()
WAITING = """
import time

def forward(x):
    print("called", flush=True)
    time.sleep(600)
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux names its boots")


def like_this_process(**changes):
    return dataclasses.replace(HERE, **changes).as_text()


@pytest.fixture(scope="module")
def free_pid():
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as process:
        return process.pid


def states(shell, experiment="adjfree"):
    return [(run.info.status, run.data.tags["status"]) for run in shell.runs(experiment)]


def test_a_job_stays_running_while_it_lives_and_is_closed_once_it_is_killed(shell):
    problem = shell.function_problem(WAITING, np.ones(3), 3)
    with shell.start(*problem("forward"), "sweep=s") as job:
        try:
            assert job.stdout.readline() == "called\n"
            deadline = time.monotonic() + 300
            while not (shell.client().get_experiment_by_name("s") and shell.runs("s")):
                assert time.monotonic() < deadline
                time.sleep(0.2)
            assert shell(*QUICK).code == 0
            assert states(shell, "s") == [("RUNNING", "running")]
        finally:
            job.kill()
        job.communicate()
    assert shell(*QUICK).code == 0
    assert states(shell, "s") == [("KILLED", "interrupted")]
    assert [state for state, _ in states(shell)] == ["FINISHED", "FINISHED"]


@pytest.mark.parametrize("command", [("-m", *QUICK, "seed=0,1"), ("report", "s")])
def test_other_commands_close_the_killed_runs_and_no_others(shell, free_pid, command):
    shell("-m", *QUICK, "sweep=s")
    client, gone = shell.client(), like_this_process(pid=free_pid)
    experiment = client.create_experiment("old")
    for start, tags in enumerate([{PROCESS_TAG: gone}, {PROCESS_TAG: "?"}, {}]):
        client.create_run(experiment, start + 1, {"status": "running", **tags})
    ended = client.create_run(experiment, 9, {"status": "residual", PROCESS_TAG: gone})
    client.set_terminated(ended.info.run_id)
    assert shell(*command).code == 0
    found = [state for state, _ in states(shell, "old")]
    assert found == ["KILLED", "RUNNING", "RUNNING", "FINISHED"]


def test_a_process_is_gone_if_its_id_is_free_or_has_passed_to_another(free_pid):
    assert not is_gone(like_this_process())
    assert is_gone(like_this_process(pid=free_pid))
    assert is_gone(like_this_process(started=HERE.started - 60))


@on_linux
def test_a_process_that_nobody_has_waited_for_is_gone():
    code = "from adjfree.app.tracking.process import own_identity; print(own_identity())"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        identity = process.stdout.read().decode()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        assert is_gone(identity)


def test_nothing_is_known_of_another_machine_or_container(free_pid):
    assert not is_gone(like_this_process(pid=free_pid, machine="other", boot="other", seen=0))
    assert not is_gone(like_this_process(pid=free_pid, namespace="pid:[1]"))


@on_linux
@pytest.mark.skipif(not HERE.machine, reason="this machine has no id")
def test_a_restart_ends_every_process_but_not_those_of_a_clone():
    assert is_gone(like_this_process(boot="earlier", seen=psutil.boot_time() - 60))
    assert not is_gone(like_this_process(boot="of a clone"))


@pytest.mark.parametrize("text", ["", "{}", "[1]", "text"])
def test_an_unreadable_identity_proves_nothing(text):
    assert not is_gone(text)
