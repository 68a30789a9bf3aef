"""Whether the agent image's Python can compile the user's algorithm."""

from __future__ import annotations

from subprocess import CompletedProcess

from .image_names import MATCHING_BASE, build_command

_SYNTAX_STATUS = 65
_SCRIPT = f"""\
import json, sys
for file, source in json.load(sys.stdin):
    try:
        compile(source, file, "exec", dont_inherit=True)
    except SyntaxError as error:
        print("Python %d.%d, which cannot read" % sys.version_info[:2], end=" ")
        print("%s, line %s (%s)" % (file, error.lineno, error.msg))
        sys.exit({_SYNTAX_STATUS})
"""
COMPILE = ("-I", "-c", _SCRIPT)
"""Arguments for the image's own Python, which then reads a plan's sources as JSON. It runs none of
the user's code."""


def syntax_problem(image: str, done: CompletedProcess[str]) -> str | None:
    """What a run of COMPILE found, and the fix; None if it found nothing, or could not tell."""
    if done.returncode != _SYNTAX_STATUS:
        return None
    return (
        f"the image {image} has {done.stdout.strip()}: build it anew on the Python that is "
        f"used here, with `{build_command(image)} --base {MATCHING_BASE}`"
    )
