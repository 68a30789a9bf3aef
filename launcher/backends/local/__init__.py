"""The back end `process`: one OS process for each node, on this machine's loopback."""
