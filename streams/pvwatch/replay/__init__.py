"""The in-process driver: files through the engine into a results folder."""
