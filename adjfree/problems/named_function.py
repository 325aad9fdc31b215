"""A user's function, named as `model.py:forward` or `package.module:forward`."""

import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array

_MOST_OFFERED = 20  # names; a module that imports * has hundreds


@dataclass(frozen=True)
class NamedFunction:
    """Travels to a worker as its name, so what the module holds need not be picklable."""

    name: str
    folder: Path = field(default_factory=Path.cwd)

    def __post_init__(self) -> None:
        source, _, attribute = self.name.rpartition(":")
        if not source or not all(part.isidentifier() for part in attribute.split(".")):
            raise InputError(
                f"{self.name!r} does not name a function; write model.py:forward or "
                "package.module:forward"
            )

    def __call__(self, x: Array) -> Any:
        return self.function(x)

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedFunction, (self.name, self.folder)

    @cached_property
    def function(self) -> Callable[[Array], Any]:
        source, _, attribute = self.name.rpartition(":")
        module = self._module(source)
        try:
            found: Callable[[Array], Any] = attrgetter(attribute)(module)
        except AttributeError:
            names = [name for name, value in vars(module).items() if callable(value)]
            offer = ", ".join([name for name in names if not name.startswith("_")][:_MOST_OFFERED])
            raise InputError(f"{source} has no {attribute!r}; it has: {offer or 'none'}") from None
        if not callable(found):
            raise InputError(f"{self.name} is a {type(found).__name__}, not a function")
        return found

    def _module(self, source: str) -> ModuleType:
        path = (self.folder / Path(source).expanduser()).resolve()
        is_file = source.endswith(".py")
        if is_file and not path.is_file():
            raise InputError(f"the file {path} does not exist")
        # As under `python model.py` or `python -m`, the modules next to it can be imported.
        if (neighbours := str(path.parent if is_file else self.folder)) not in sys.path:
            sys.path.insert(0, neighbours)
        previous, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            return _run_file(path) if is_file else importlib.import_module(source)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot import {source}: {type(error).__name__}: {error}") from error
        finally:
            sys.dont_write_bytecode = previous


def _run_file(path: Path) -> ModuleType:
    """Run the file once per process, under its own name unless another module has that."""
    name = path.stem
    if not name.isidentifier() or _origin(name) != path:
        name = f"_adjfree_{hashlib.sha256(bytes(path)).hexdigest()[:16]}"
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None
            assert spec.loader is not None
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[name]
                raise
    return importlib.import_module(name)


def _origin(name: str) -> Path | None:
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:
        return None
    return Path(spec.origin) if spec and spec.origin else None
