"""The built-in penalties."""

from adjfree.penalties.l1 import L1
from adjfree.penalties.ridge import Ridge
from adjfree.penalties.smooth import Smooth
from adjfree.penalties.tikhonov import Tikhonov
from adjfree.penalties.tv import TotalVariation

__all__ = ["L1", "Ridge", "Smooth", "Tikhonov", "TotalVariation"]
