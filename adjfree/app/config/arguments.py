"""The flags of the main command, its help, and the quoting that Hydra's grammar needs."""

import argparse
import os
import re
from collections.abc import Sequence
from importlib import metadata

from adjfree.app.config.options import GROUPS, option_names
from adjfree.core.errors import InputError

_USAGE = """\
adjfree [-m] [key=value ...]
       adjfree list | ui | report [--help]"""
_DESCRIPTION = """\
Least squares when the linear map can only be called. Every run is recorded in MLflow.

  adjfree solver=rd sampler=normal problem=invint
  adjfree problem=file problem.matrix=A.mtx problem.rhs=b.csv output=x.npy
  adjfree problem=function problem.function=model.py:forward problem.rhs=b.npy problem.x_shape=100
  adjfree problem=nonlinear problem.function=model.py:forward problem.rhs=b.npy 'problem.x0=[1,0]'
  adjfree -m solver=rd,sgdas sampler=normal,rademacher problem=random 'seed=range(5)'

commands:
  list    every strategy with its origin, its fields and a line about it
  ui      the MLflow UI on 127.0.0.1
  report  a sweep as an HTML page, tables and figures"""
_KEYS = """
keys:
  stop.rtol, stop.atol, stop.gtol, stop.noise_level    tolerances
  stop.maxiter, stop.max_evals, stop.max_seconds       budgets
  seed, damp, memory                                   as in adjfree.solve
  weights, bounds, strength                            a file; [0,null] or files; auto or a number
  loss, f_scale, background                            huber, cauchy or poisson; their settings
  points, channel_axis                                 a file of coordinates; auto, an axis or null
  output, png_bits                                     a file for x; 8 or 16
  checkpoint, model                                    files for resuming and for the learned A
  black_box                                            hide a matrix's entries and transpose
  theory                                               draw the predicted rate
  semiconvergence                                      find the best iterate exactly
  runs_dir, sweep                                      where runs go; a sweep's name"""

_TEXT_KEYS = re.compile(
    r"\+{0,2}(output|checkpoint|model|weights|points|runs_dir|sweep|executor\.address"
    r"|penalty\.(matrix|variable)"
    r"|problem\.(matrix|rhs|x0|function|guide|adjoint|folder|name|base_url|variable|rhs_variable))"
    r"|\+{0,2}problem\.(jvp|x_scale)"
)
_PAIR = re.compile(r"""[\[(]([^,'"\[\]]*),([^,'"\[\]]*)[\])]""")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?(e[+-]?\d+)?|\.\d+|inf)")
_NUMBERS = re.compile(rf"\[?{_NUMBER.pattern}(\]?, ?\[?{_NUMBER.pattern})*\]?", re.IGNORECASE)
_LEFT_TO_HYDRA = re.compile(r"""null|['"].*['"]|(choice|sort|shuffle)\(.*\)""")
_home = os.path.expanduser  # unlike Path's, it leaves a URL and an unknown user alone


class _Parser(argparse.ArgumentParser):
    def format_help(self) -> str:
        """Only the help pays for finding the plugins."""
        choices = (f"  {group:<11} {' '.join(option_names(group))}" for group in GROUPS)
        self.epilog = "\n".join(["groups (group=option, then group.field=value):", *choices, _KEYS])
        return super().format_help()


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        "adjfree", _USAGE, _DESCRIPTION, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("overrides", nargs="*", help=argparse.SUPPRESS)
    add = parser.add_argument
    add("-m", "--multirun", action="store_true", help="sweep over key=a,b or 'key=range(5)'")
    add("--cfg", choices=["job", "hydra", "all"], help="print the config and run nothing")
    add("--config-dir", metavar="DIR", help="a folder of your own options and experiments")
    add("--version", action="version", version=f"adjfree {metadata.version('adjfree')}")
    flags = parser.parse_intermixed_args(argv)
    flags.overrides = [_as_override(word, flags.multirun) for word in flags.overrides]
    return flags


def quoted(text: str) -> str:
    """`text` as a string in Hydra's grammar, where only a quote makes backslashes special."""
    escaped = re.sub(r"(\\*)('|\Z)", lambda m: 2 * m[1] + (m[2] and "\\'"), text)
    return f"'{escaped}'"


def _as_override(word: str, multirun: bool) -> str:
    """Quote paths and names, which Hydra would refuse or read as numbers and lists."""
    key, equals, value = word.partition("=")
    if not equals and not word.startswith("~"):
        raise InputError(
            f"{word!r} is neither key=value nor one of the commands list, ui, report; see --help"
        )
    if key == "bounds":
        pair = _PAIR.fullmatch(value) or (not multirun and _PAIR.fullmatch(f"[{value}]"))
        return f"bounds=[{_side(pair[1])},{_side(pair[2])}]" if pair else word
    if not _TEXT_KEYS.fullmatch(key) or _LEFT_TO_HYDRA.fullmatch(value):
        return word
    is_numbers = key.endswith((".x0", ".x_scale")) and _NUMBERS.fullmatch(value)
    if is_numbers and not os.path.lexists(value):
        return word
    is_sweep = multirun and key not in ("runs_dir", "sweep") and not os.path.lexists(_home(value))
    parts = value.split(",") if is_sweep else [value]
    return f"{key}=" + ",".join(part if part == "null" else quoted(_home(part)) for part in parts)


def _side(text: str) -> str:
    """One side of the bounds: open, a number or a path."""
    if (text := text.strip()) in ("", "null", "None"):
        return "null"
    return text if _NUMBER.fullmatch(text) else quoted(_home(text))
