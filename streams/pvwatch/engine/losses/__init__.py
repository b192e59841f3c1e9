"""Where did the rest go? Nothing else computes a lost kWh."""
