"""All of a node's input and output: ZeroMQ, its config, its process and its health check."""
