"""What the terminal shows of a run and of a sweep."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np

from adjfree.app.config.composing import Plan
from adjfree.app.jobs.solving import Outcome, final_metrics
from adjfree.app.report.comparison import compare
from adjfree.app.terminal import aligned, cause
from adjfree.app.tracking.layout import SOLUTION
from adjfree.app.tracking.reading import StoredRun
from adjfree.app.tracking.recording import Recording
from adjfree.core.result import Result
from adjfree.problems.base import Instance


def shape(instance: Instance, result: Result) -> str:
    return f"{np.size(instance.b)} x {result.x.size}"


def run_summary(outcome: Outcome, params: dict[str, str], saved: list[str], run: Recording) -> str:
    job, instance, result = outcome.job, outcome.instance, outcome.result
    if job is None or instance is None or result is None:
        return ""
    metrics = final_metrics(instance, result)
    method = params["solver"]
    if job.solver.takes_sampler:
        method += f" with {params['sampler']} directions"
    elif result.stages and result.stages != (method,):
        method += f" ({', then '.join(result.stages)})"
    accuracy = f"relative residual {metrics['relative_residual']:.3g}"
    if "relative_error" in metrics:
        accuracy += f", relative error {metrics['relative_error']:.3g}"
    about = filter(None, [params["problem"], shape(instance, result), instance.description])
    verdict = "converged" if result.converged else "not converged"
    cost = f"{_count(result.iterations, 'iteration')}, {_count(result.evaluations, 'evaluation')}"
    rows = [
        ("problem", ", ".join(about)),
        ("solver", method),
        ("status", f"{verdict} ({result.status.value}). {result.message}"),
        ("accuracy", accuracy),
        ("cost", f"{cost}, {result.seconds:.3g} s"),
        ("solution", ", ".join(map(_short, saved or _stored_solution(run))) or "not saved"),
    ]
    if run.is_whole:
        rows.append(("run", f"{run.run_id}; see it with: {_command('ui', params['runs_dir'])}"))
    return aligned(rows)


def job_line(outcome: Outcome, number: int, jobs: int, overrides: Sequence[str]) -> str:
    ending = outcome.status
    if outcome.status == "failed" and outcome.error is not None:
        ending += f": {cause(outcome.error)}"
    elif outcome.result is not None:
        ending += f" after {_count(outcome.result.evaluations, 'evaluation')}"
    return f"[{number + 1}/{jobs}] {' '.join(overrides)}: {ending}"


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


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _stored_solution(run: Recording) -> list[str]:
    if not run.is_whole:
        return []
    place = urlsplit(run.artifact_uri)
    folder = url2pathname(place.path) if place.scheme == "file" else run.artifact_uri
    return [f"{folder}/{SOLUTION}"]


def _short(path: str) -> str:
    here = Path.cwd()
    return str(Path(path).relative_to(here)) if Path(path).is_relative_to(here) else path


def _command(words: str, runs_dir: str) -> str:
    option = "" if runs_dir == "runs" else f" --runs-dir {shlex.quote(str(runs_dir))}"
    return f"adjfree {words}{option}"
