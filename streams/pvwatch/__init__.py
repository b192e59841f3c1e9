"""Streaming loss, fault and soiling analytics for fleets of solar PV plants."""

from typing import TYPE_CHECKING

from pvwatch_models.errors import FitError, InputError, PvwatchError

__all__ = ["Analysis", "FitError", "InputError", "PvwatchError", "analyze"]

if TYPE_CHECKING:
    from pvwatch.replay.frames import Analysis, analyze
else:

    def __getattr__(name: str) -> object:
        # Loaded on first use: it needs pandas, which every command would otherwise wait for.
        if name in __all__:
            from pvwatch.replay import frames

            return getattr(frames, name)
        raise AttributeError(f"module 'pvwatch' has no attribute {name!r}")
