"""A seeded fleet with known dirt and faults."""
