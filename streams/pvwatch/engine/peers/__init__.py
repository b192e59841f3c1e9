"""The plants of one site, held against each other."""
