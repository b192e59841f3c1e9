"""Live messages and a database's history, as records. No source knows the engine."""
