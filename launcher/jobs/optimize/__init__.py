"""The optimize job: one model fitted to rows that are spread over the nodes."""
