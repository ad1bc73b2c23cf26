"""`expt.watch` of version 0.2."""

from expt.clock import Clock as Watch
from expt.clock import Progress
from expt.interrupts import Interrupt

__all__ = ["Interrupt", "Progress", "Watch"]
