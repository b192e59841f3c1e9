"""Tables in any format, as people save them: cells, numbers and times."""
