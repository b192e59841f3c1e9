"""The owner's report of a month or a year, and the charts that it shares with the page."""
