"""Writes the files that the user asked for: `output`, its standard errors, and `model`."""

from pathlib import Path

from adjfree.app.jobs import standard_errors
from adjfree.app.jobs.outcome import Outcome, Solved
from adjfree.app.terminal import warn
from adjfree.core.errors import InputError


def save_answer(outcome: Outcome) -> None:
    """A file that cannot be written fails the job, and does not cost the other."""
    if (solved := outcome.solved) is None:
        return
    for save in (_save_solution, _save_standard_errors, _save_model):
        try:
            save(outcome, solved)
        except InputError as error:
            if outcome.error is None:
                outcome.error = error
            else:
                warn(str(error))


def _save_solution(outcome: Outcome, solved: Solved) -> None:
    settings = solved.job.settings
    if not settings.output:
        return
    from adjfree.io.writing import write_array

    path = Path(settings.output).expanduser().absolute()
    try:
        outcome.loss = write_array(path, solved.result.x, png_bits=settings.png_bits)
    except (InputError, OSError) as error:
        raise InputError(f"output={settings.output} was not written: {error}") from None
    outcome.saved.append(str(path))


def _save_standard_errors(outcome: Outcome, solved: Solved) -> None:
    if not (outcome.saved and outcome.spread and standard_errors.is_asked_for(solved)):
        return
    from adjfree.io.writing import write_array

    path = standard_errors.beside(Path(outcome.saved[0]))
    write_array(path, outcome.spread.std)
    outcome.std_file = str(path)


def _save_model(outcome: Outcome, solved: Solved) -> None:
    path, model, name = solved.inputs.model_file, solved.result.model, solved.job.settings.model
    if path is None:
        return
    if (given := solved.inputs.keywords["model"]) is not None:
        unused = f"that of {name} did not serve, and its file is left as it is"
        outcome.model_note = f"read from {name}" if model is given else unused
    elif model is None:
        warn(f"model={name} was not written: this run neither learned nor captured A")
    elif model.is_live:
        warn(f"model={name} was not written: a {model.structure} model is A itself")
    else:
        model.save(path)
        outcome.model_note = f"written to {name}"
