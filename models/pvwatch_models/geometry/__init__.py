"""Where the sun is, and what its light does on an array. Nothing here is public."""

__all__: list[str] = []
