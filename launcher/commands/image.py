"""`ohmesh image`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ... import __version__
from ...inputs.errors import InputError
from ..backends.docker import images
from ..backends.image_names import (
    DEFAULT_IMAGE,
    MATCHING_BASE,
    can_be_built,
    check_name,
    choose_image,
)

EXAMPLES = """\
examples:
  ohmesh image
  ohmesh image --base python:3.13-slim --tag my-registry.test/ohmesh:1"""


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    parser.add_argument(
        "--base",
        metavar="IMAGE",
        default=MATCHING_BASE,
        help=f"any image with Python 3.11 or later and pip (default: {MATCHING_BASE})",
    )
    parser.add_argument(
        "--tag", metavar="NAME", help=f"its name (default: $OHMESH_IMAGE, or {DEFAULT_IMAGE})"
    )


def execute(arguments: Namespace) -> int:
    image = choose_image(arguments.tag)
    if not can_be_built(image):
        raise InputError(
            f"a new image cannot be called {image!r}: give --tag [REGISTRY/]NAME[:TAG], "
            "with NAME in lower case"
        )
    images.build(image, check_name(arguments.base))
    print(f"Built the image {image}, with ohmesh {__version__}.")
    if image != choose_image():
        print(f"To use it, set OHMESH_IMAGE={image}, or give `ohmesh deploy` --image {image}")
    return 0
