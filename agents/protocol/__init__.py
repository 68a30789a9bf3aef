"""Links, epochs, clocks and checkpoints. Messages and the time are handed in: there is no I/O."""
