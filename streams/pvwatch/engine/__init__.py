"""One plant's state machine and one site's peer comparison: no I/O, no clock."""
