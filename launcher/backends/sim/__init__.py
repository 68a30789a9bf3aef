"""The back end `sim`: every node in the launcher's own process, in seeded virtual time."""
