"""The built-in solvers."""

from adjfree.solvers.auto import Auto
from adjfree.solvers.capture import Capture
from adjfree.solvers.guided import Guided
from adjfree.solvers.krylov import CGS, TFQMR
from adjfree.solvers.paper import SGDAS, Landweber, RandomDescent
from adjfree.solvers.probe import Probe

__all__ = [
    "CGS",
    "SGDAS",
    "TFQMR",
    "Auto",
    "Capture",
    "Guided",
    "Landweber",
    "Probe",
    "RandomDescent",
]
