"""The hypotheses of the theorems, checked in one place."""

from adjfree import registry
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.core.sampler import RandomSampler, Sampler
from adjfree.samplers.coordinates import Weighted
from adjfree.theory.spectrum import Spectrum


class NotCovered(InputError):
    """The arguments are valid, but no theorem speaks about them."""


def as_sampler(sampler: str | Sampler) -> Sampler:
    if isinstance(sampler, str):
        sampler = registry.create("sampler", sampler)
    if not isinstance(sampler, Sampler):
        raise InputError(f"sampler must be a name or an instance of Sampler, not {sampler!r}")
    return sampler


def memoryless(sampler: str | Sampler) -> Sampler:
    """The sampler, if each of its directions is independent of the ones before."""
    sampler = as_sampler(sampler)
    if not isinstance(sampler, RandomSampler | Weighted):
        raise NotCovered(
            "the theorems need directions that are independent of each other, and the sampler "
            f"{type(sampler).__name__} is not a RandomSampler"
        )
    return sampler


def constant_of(sampler: Sampler, dim: int) -> float:
    name, constant = type(sampler).__name__, sampler.constant(dim)
    if constant is None:
        raise NotCovered(f"the sampler {name} gives no constant c with E[x xᵀ‖x‖²] = c I")
    return checks.number(f"the constant of the sampler {name}", constant, positive=True)


def stable_step(
    spectrum: Spectrum, solver: str, sampler: str | Sampler, tau: float | None
) -> tuple[float, float]:
    """c, and the step as s = τ c ‖A‖², which lies in (0, 2). Landweber has c = 1."""
    if solver not in ("sgdas", "landweber"):
        raise NotCovered(f"the theorems cover rd, sgdas and landweber, not {solver!r}")
    constant = constant_of(memoryless(sampler), spectrum.dim) if solver == "sgdas" else 1.0
    if tau is None:
        return constant, 1.0
    step = checks.number("tau", tau, positive=True) * spectrum.largest * spectrum.largest * constant
    if step >= 2:
        raise NotCovered(f"the theorems need tau below 2/(c‖A‖²) = {2 * tau / step:.3g}, not {tau}")
    return constant, step


def refuse_tau(tau: float | None) -> None:
    if tau is not None:
        raise NotCovered("rd finds its own step lengths; leave tau out, or use solver='sgdas'")
