"""What to say of arguments that a command does not take."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from ..text.formatting import listed


def complaint(unknown: Sequence[str], name: str, parsers: Mapping[str, ArgumentParser]) -> str:
    """Name the arguments, and the likeliest fix. `parsers` has every command's, by its name."""
    flags = {command: list(parser._option_string_actions) for command, parser in parsers.items()}
    flag = next((word.partition("=")[0] for word in unknown if word.startswith("--")), "")
    fix = f"`ohmesh {name} --help` shows what it takes"
    if others := [command for command in flags if flag in flags[command]]:
        fix = f"{flag} is for {listed(others)}. {fix}"
    elif near := get_close_matches(flag, flags[name], 1, cutoff=0.75):
        fix = f"Did you mean {near[0]}?"
    elif not flag and "--algorithm" in flags[name]:
        fix = "Give one GRAPH, and any other file after its flag, such as --algorithm or --values"
    return f"unrecognized arguments: {' '.join(unknown)}\n{fix}"
