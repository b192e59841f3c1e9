"""Weather, dust and rain forecasts from Open-Meteo, as native records."""
