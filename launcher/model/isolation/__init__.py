"""Users' code in the launcher's process, kept apart as if each node had a process of its own."""
