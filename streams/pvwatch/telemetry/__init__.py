"""What comes in: records, the fleet file, messages and files."""
