"""What the terminal shows of a run and of a sweep."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from adjfree.app.config.composing import Plan
from adjfree.app.jobs import standard_errors
from adjfree.app.jobs.outcome import Outcome, Place, Solved
from adjfree.app.report.comparison import compare
from adjfree.app.terminal import aligned, cause
from adjfree.app.tracking.layout import SOLUTION
from adjfree.app.tracking.reading import StoredRun
from adjfree.app.tracking.recording import Receipt
from adjfree.core.result import Result
from adjfree.learning.model import Model
from adjfree.posterior.spread import Uncertainty


def verdict(solved: Solved, params: dict[str, str], model_note: str) -> str:
    """The first part of a run's summary, which does not wait for MLflow."""
    job, instance, result, metrics = solved.job, solved.instance, solved.result, solved.metrics
    method = params["solver"]
    if job.solver.takes_sampler:
        method += f" with {params['sampler']} directions"
    elif result.stages and result.stages != (method,):
        method += f" ({', then '.join(result.stages)})"
    accuracy = f"relative residual {metrics['relative_residual']:.3g}"
    if "relative_error" in metrics:
        accuracy += f", relative error {metrics['relative_error']:.3g}"
    about = filter(None, [params["problem"], solved.shape, instance.description])
    word = "converged" if result.converged else "not converged"
    cost = f"{_count(result.iterations, 'iteration')}, {_count(result.evaluations, 'evaluation')}"
    rows = [
        ("problem", ", ".join(about)),
        ("solver", method),
        ("model", _model(result.model, model_note)),
        ("penalty", _penalty(result, params)),
        ("status", f"{word} ({result.status.value}). {result.message}"),
        ("accuracy", accuracy),
        ("cost", f"{cost}, {result.seconds:.3g} s"),
    ]
    return _labelled(rows)


def errors(solved: Solved, spread: Uncertainty) -> str:
    first, *named = standard_errors.report(solved, spread)
    return _labelled([("std", first), *(("", line) for line in named)])


def whereabouts(outcome: Outcome, receipt: Receipt | None, origin: Path, runs_dir: str) -> str:
    """The rest of it."""
    saved = outcome.saved or ([_stored_solution(receipt)] if receipt else [])
    rows = [("solution", _paths(saved, origin) or "not saved"), ("", outcome.loss)]
    if outcome.std_file:
        rows.append(("", f"its standard errors: {_paths([outcome.std_file], origin)}"))
    if receipt is not None:
        rows.append(("run", f"{receipt.run_id}; see it with: {_command('ui', runs_dir)}"))
    return _labelled(rows)


def job_line(outcome: Outcome, place: Place) -> str:
    ending = outcome.status
    if outcome.status == "failed" and outcome.error is not None:
        ending += f": {cause(outcome.error)}"
    elif outcome.result is not None:
        ending += f" after {_count(outcome.result.evaluations, 'evaluation')}"
    if outcome.saved:
        ending += f"; x is in {_paths(outcome.saved, place.origin)}"
    if outcome.loss:
        ending += f"; {outcome.loss}"
    return f"[{(place.number or 0) + 1}/{place.jobs}] {' '.join(place.overrides)}: {ending}"


def sweep_table(name: str, plan: Plan, runs: Sequence[StoredRun]) -> str:
    lines = [f"\nSweep {name}: {len(runs)} of {plan.jobs} jobs recorded, medians over seeds\n"]
    if runs:
        lines.append(aligned(compare(runs).cells()) + "\n")
    lines += [
        f"Failed: {run.tags.get('overrides', run.id)}: {run.tags.get('error', 'no cause recorded')}"
        for run in runs
        if run.state == "FAILED"
    ]
    report = _command(f"report {shlex.quote(name)}", plan.first["runs_dir"])
    return "\n".join([*lines, f"For a page with figures: {report}"])


def _model(model: Model | None, note: str) -> str:
    if model is None:
        return note
    error = f"{'exact' if model.exact else 'inexact'} (error {model.error:.2g})"
    about = f"{model.structure} structure, {error}, from {_count(model.evaluations, 'evaluation')}"
    return f"{about}; {note}" if note else about


def _penalty(result: Result, params: dict[str, str]) -> str:
    if result.strength is None:
        return ""
    if (name := params["penalty"]) == "file":
        name = f"L from {params['penalty.matrix']}"
    chosen = " (chosen)" if params["strength"] == "auto" else ""
    return f"{name}, strength {result.strength:.3g}{chosen}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _labelled(rows: Sequence[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<8}  {text}" for label, text in rows if text)


def _stored_solution(receipt: Receipt) -> str:
    place = urlsplit(receipt.artifact_uri)
    folder = url2pathname(place.path) if place.scheme == "file" else receipt.artifact_uri
    return f"{folder}/{SOLUTION}"


def _paths(paths: Sequence[str], origin: Path) -> str:
    return ", ".join(
        str(Path(path).relative_to(origin)) if Path(path).is_relative_to(origin) else path
        for path in paths
    )


def _command(words: str, runs_dir: str) -> str:
    option = "" if runs_dir == "runs" else f" --runs-dir {shlex.quote(str(runs_dir))}"
    return f"adjfree {words}{option}"
