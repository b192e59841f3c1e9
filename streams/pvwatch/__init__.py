"""Streaming loss, fault and soiling analytics for fleets of solar PV plants."""
