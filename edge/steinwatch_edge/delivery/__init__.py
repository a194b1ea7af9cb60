"""From an accepted reading to its acknowledgement: spool, sender, link. Alarms come back the same way."""
