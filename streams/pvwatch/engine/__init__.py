"""A site's state machine: records in, results out, with no I/O and no clock."""
