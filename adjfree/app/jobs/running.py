"""One job from config to record. It runs in the launcher's worker, if there is one."""

import shutil
import sys
import traceback
from contextlib import chdir

from adjfree.app.config.building import Config, build_job
from adjfree.app.jobs import record, standard_errors, summary
from adjfree.app.jobs.artifacts import write_artifacts
from adjfree.app.jobs.inputs import read_inputs
from adjfree.app.jobs.outcome import Outcome, Place
from adjfree.app.jobs.saving import save_answer
from adjfree.app.jobs.solving import solve_job, watcher
from adjfree.app.terminal import (
    cause,
    first_interrupt_deferred,
    library_messages_shown,
    say,
    sigterm_interrupts,
    warn,
)
from adjfree.app.tracking.background import BackgroundRecording
from adjfree.app.tracking.layout import SOLUTION
from adjfree.app.tracking.recording import Receipt, Recording
from adjfree.core.errors import InputError, Interrupted, OperatorError


def run_job(config: Config, place: Place) -> bool:
    """False if the job failed. Of all exceptions only an interruption leaves it, once saved."""
    opening = record.opening(config, place)
    is_single = place.number is None
    # A sweep imports MLflow once for all its jobs, and has nothing to gain.
    in_background = is_single and "mlflow" not in sys.modules
    recording = BackgroundRecording(opening) if in_background else Recording(opening)
    with sigterm_interrupts():
        outcome = _attempt(config, place, recording)
        standard_errors.add_spread(outcome, progress=is_single and sys.stderr.isatty())
        with first_interrupt_deferred("finishing the record; interrupt again to give it up"):
            save_answer(outcome)
            if is_single:
                _show_verdict(outcome, opening.params)
            receipt = _record(outcome, config, place, recording)
            if not is_single:
                say(summary.job_line(outcome, place))
            elif outcome.solved is not None:
                say(summary.whereabouts(outcome, receipt, place.origin, opening.runs_dir))
    if isinstance(outcome.error, KeyboardInterrupt):
        raise KeyboardInterrupt
    return outcome.error is None


def _attempt(config: Config, place: Place, recording: Recording) -> Outcome:
    """The outcome is filled in step by step, so that an exception loses nothing."""
    outcome = Outcome()
    try:
        recording.start()
        with library_messages_shown():
            with chdir(place.origin):
                outcome.job = job = build_job(config)
                outcome.inputs = inputs = read_inputs(job)
            outcome.semiconvergence = callback = watcher(job, inputs.instance)
            progress = place.number is None and sys.stderr.isatty()
            outcome.result = solve_job(job, inputs, callback, place.folder, progress)
    except (Interrupted, OperatorError) as error:
        outcome.result, outcome.error = error.result, error
    except (Exception, SystemExit, KeyboardInterrupt) as error:  # an exit would end a sweep
        outcome.error = error
    return outcome


def _show_verdict(outcome: Outcome, params: dict[str, str]) -> None:
    error = outcome.error
    if outcome.solved is not None:
        say(summary.verdict(outcome.solved, params, outcome.model_note))
    if outcome.solved is not None and outcome.spread is not None:
        say(summary.errors(outcome.solved, outcome.spread))
    if error is None or isinstance(error, KeyboardInterrupt):
        return
    # Wrong input needs no traceback; an exception in someone's code does.
    culprit = error.__cause__ if isinstance(error, OperatorError) else error
    if culprit is not None and not isinstance(culprit, InputError):
        traceback.print_exception(culprit)
    warn(cause(error))


def _record(outcome: Outcome, config: Config, place: Place, recording: Recording) -> Receipt | None:
    """Hand the run to MLflow. If that fails, its files stay where they were written."""
    files = None
    try:
        files = write_artifacts(outcome, config, place)
    except OSError as error:
        warn(f"the run's files cannot be written: {cause(error)}")
    receipt = recording.finish(record.ending(outcome, files))
    if files is not None and receipt is not None:
        shutil.rmtree(files, ignore_errors=True)
    elif files is not None and (files / SOLUTION).exists():
        outcome.saved.append(str(files / SOLUTION))
    return receipt
