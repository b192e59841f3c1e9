"""Soiling as a hidden state, followed from daily performance."""

from pvwatch_models.soiling.dirt import Dirt

__all__ = ["Dirt"]
