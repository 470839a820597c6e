"""The Logic. All that the panel does is a call of it, and it shows no dialog."""

from AutoVOISeedingLib.logic.facade import Logic
from AutoVOISeedingLib.logic.session import EditsWouldBeLost, Result

__all__ = ["EditsWouldBeLost", "Logic", "Result"]
