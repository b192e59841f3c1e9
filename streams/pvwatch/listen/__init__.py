"""`pvwatch listen`: live messages into a results folder, or on to Kafka."""
