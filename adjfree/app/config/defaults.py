"""Makes the params of an earlier version's runs comparable with today's."""

from functools import cache

import yaml

from adjfree.app.config.building import flattened
from adjfree.app.config.options import GROUPS, built_in_names, conf_dir

_TOLERANCES = ("stop.rtol", "stop.gtol")
_FORMER_TOLERANCE = "1e-06"  # their default in the runs from before the group `structure`


def with_defaults(params: dict[str, str], overrides: str) -> dict[str, str]:
    """`params` and, for each key that came later, its default: that is how the run behaved."""
    filled = _top_level() | params
    for group in GROUPS:
        filled = _option(group, filled.get(group)) | filled
    if "structure" not in params:
        for key in _TOLERANCES:
            was_default = params.get(key) == _FORMER_TOLERANCE and f"{key}=" not in overrides
            if was_default and key in _option("stop", params.get("stop")):
                filled[key] = "null"
    return filled


@cache
def _top_level() -> dict[str, str]:
    config = yaml.safe_load((conf_dir() / "config.yaml").read_text("utf-8"))
    choices = [entry for entry in config.pop("defaults") if isinstance(entry, dict)]
    del config["hydra"]
    chosen = {group: name for entry in choices for group, name in entry.items() if group in GROUPS}
    return flattened(config) | chosen


@cache
def _option(group: str, name: str | None) -> dict[str, str]:
    if name not in built_in_names(group):
        return {}
    text = (conf_dir() / group / f"{name}.yaml").read_text("utf-8")
    return flattened({group: yaml.safe_load(text)})
