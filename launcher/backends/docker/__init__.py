"""The back end `docker`, and the deployment targets `compose` and `swarm`."""
