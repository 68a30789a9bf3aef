"""The entry point of the Swarm relay's container; docker/relay.py has the code.

A launcher and an image may be of different releases, and each release runs this module by name.
"""

from .docker.relay import serve

if __name__ == "__main__":
    serve()
