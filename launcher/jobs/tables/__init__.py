"""The tables of --values, --data and --pairs: read, checked, and dealt to the nodes."""
