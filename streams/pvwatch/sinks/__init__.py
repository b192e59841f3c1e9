"""Where results go: SQLite, CSV and InfluxDB."""
