"""The deployment target `hosts`: nodes under systemd on the user's own machines."""
