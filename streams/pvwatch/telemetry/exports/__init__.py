"""From the tables that loggers and portals export to records: mappings, units and time order."""
