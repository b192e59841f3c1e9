"""Dust on the modules, and soiling as a hidden state followed from daily performance."""

from pvwatch_models.soiling.dirt import Dirt
from pvwatch_models.soiling.dust import deposit_gm2
from pvwatch_models.soiling.tracker import SoilingTracker, Step

__all__ = ["Dirt", "SoilingTracker", "Step", "deposit_gm2"]
