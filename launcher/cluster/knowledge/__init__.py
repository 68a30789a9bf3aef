"""What the nodes' reports add up to. There is no I/O here."""
