"""What should someone look at? Alarms are episodes read from the ledger."""
