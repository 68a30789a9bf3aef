"""The entry point of the relay; relay.py has the code.

A launcher and an image may be of different releases, and each release runs this module by name.
"""

from .relay import serve

if __name__ == "__main__":
    serve()
