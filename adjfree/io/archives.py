"""Tar archives, read in place. The SuiteSparse collection packs NAME/NAME.mtx with NAME_b.mtx."""

import re
import tarfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO

from adjfree.io.faults import Fault, listed, parsing, quoted, within
from adjfree.io.variables import Variable
from adjfree.io.wanted import Wanted

# Notes, and the hidden files that macOS adds.
_NOT_DATA = re.compile(r"\..*|(readme|licen[sc]e|copying)\b.*", re.IGNORECASE)
_DRAINED_BYTES = 2**20  # at a time; any size will do


def tar_variables(
    stream: IO[bytes],
    wanted: Wanted,
    open_member: Callable[[IO[bytes], str, Wanted], list[Variable]],
) -> list[Variable]:
    """The arrays of the member that is named, or else of the matrix and its companions."""
    with parsing("archive"):
        archive = tarfile.TarFile(fileobj=stream)
        members = {PurePosixPath(each.name): each for each in archive if each.isfile()}
        while stream.read(_DRAINED_BYTES):  # only the end has the checksum of a compression
            pass
    paths = [path for path in members if not _NOT_DATA.fullmatch(path.name)]

    def variables_in(path: PurePosixPath, name: str) -> list[Variable]:
        with within(quoted(str(path))), parsing("archive"):
            member = archive.extractfile(members[path])
            assert member is not None  # it is a regular file
            found = open_member(member, path.name, replace(wanted, name=None, rhs_name=None))
        return [replace(found[0], name=name)] if len(found) == 1 else found

    if wanted.name and (named := [path for path in paths if _answers_to(path, wanted.name)]):
        found = variables_in(_only(named), "Problem")
        # The fields of a Harwell-Boeing file are then chosen as those of a struct.
        return [replace(each, name=each.name.replace("Problem", wanted.name, 1)) for each in found]
    main = _main_member(paths)
    beside = {field: _only_or_none(paths, f"{_stem(main)}_{field}") for field in "bx"}
    if wanted.kind != "matrix" and beside["b"]:
        return variables_in(beside["b"], "Problem.b")
    variables = variables_in(main, "Problem.A")
    if wanted.kind == "matrix":
        for field, path in beside.items():
            variables += variables_in(path, f"Problem.{field}") if path else []
    return variables


def _stem(path: PurePosixPath) -> str:
    return PurePosixPath(re.sub(r"\.(gz|bz2|xz)$", "", path.name)).stem


def _answers_to(path: PurePosixPath, name: str) -> bool:
    field = _stem(path).removeprefix(f"{path.parent.name}_")
    return name in (str(path), path.name, _stem(path), field)


def _main_member(paths: list[PurePosixPath]) -> PurePosixPath:
    """The only member that is neither a description nor named after another member."""
    paths = [path for path in paths if path.suffix != ".txt"] or paths
    stems = {_stem(path) for path in paths}

    def is_companion(stem: str) -> bool:
        return any(stem[: match.start()] in stems for match in re.finditer("_", stem))

    return _only([path for path in paths if not is_companion(_stem(path))])


def _only_or_none(paths: list[PurePosixPath], stem: str) -> PurePosixPath | None:
    matching = [path for path in paths if _stem(path) == stem]
    return _only(matching) if matching else None


def _only(paths: list[PurePosixPath]) -> PurePosixPath:
    if not paths:
        raise Fault("this archive holds no file of data.")
    if len(paths) > 1:
        names = listed([quoted(str(path)) for path in paths])
        raise Fault(
            f"several files in this archive could be meant: {names}. Name one with variable= "
            "(on the command line, problem.variable= or problem.rhs_variable=)."
        )
    return paths[0]
