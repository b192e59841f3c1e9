"""The mathematics of pvwatch: arrays in, results out, no I/O."""
