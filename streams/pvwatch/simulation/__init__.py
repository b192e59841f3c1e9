"""Seeded plants under seeded skies, with the truth behind their telemetry."""
