"""How many real answers are dated, by mark and by record, and what records cost."""
