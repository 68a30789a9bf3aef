"""The tables of --values and --data: read, checked, and dealt to the nodes."""
