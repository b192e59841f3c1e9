"""From the raw readings of one local day to what can be trusted of it."""
