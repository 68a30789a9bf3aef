"""Run each piece of python_pieces.txt by itself and as an algorithm, and compare.

    python tests/harness/differential.py [--backend process] [WORDS OF A PIECE'S NAME ...]

Each run has a forked interpreter of its own, in which the piece is `__main__`.
"""

import argparse
import multiprocessing
import re
import runpy
import sys
import tempfile
from pathlib import Path

import ohmesh

WAYS = ("file", "captured", "used")
ENDING = """
async def main(node):
    await node.sum(0)
    found = compute()
    await node.sum(0)
    await node.settled(0, found=repr(found))
if __name__ == "__main__":
    outcome = attempt(compute, main, __file__)
"""


def pieces():
    """Each piece's name, the ways in which it is refused, and its files."""
    text = Path(__file__).with_name("python_pieces.txt").read_text(encoding="utf-8")
    for piece in re.split(r"^=== ", text, flags=re.M)[1:]:
        heading, _, body = piece.partition("\n")
        name, _, refused = heading.partition(": ")
        script, *others = re.split(r"^--- (.*)\n", body, flags=re.M)
        files = {"piece.py": script + ENDING, **dict(zip(others[::2], others[1::2], strict=True))}
        yield name, set(refused.split()), files


def run(script, way, backend, pipe):
    def outputs(algorithm):
        try:
            result = ohmesh.run("path:2", algorithm, backend=backend, timeout=60)
        except ohmesh.InputError as refusal:
            return f"refused: {refusal}"
        if "of which each node has only a copy" in (result.reason or ""):
            return f"refused: {result.reason}"
        if result.status != "converged":
            return f"{result.status}: {result.reason}"
        return [own["found"] for own in result.outputs.values()]

    def attempt(compute, main, file):
        if way == "used":
            compute()
        found = None if way == "python" else outputs(main)
        return found, [repr(compute())] * 2  # afterwards, so the nodes must have left no trace

    if way == "file":
        pipe.send((outputs(script), None))
    else:
        sys.path.insert(0, str(script.parent))
        pipe.send(runpy.run_path(str(script), {"attempt": attempt}, "__main__")["outcome"])


def forked(*arguments):
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=run, args=(*arguments, theirs))
    child.start()
    theirs.close()
    outcome = ours.recv()
    child.join()
    return outcome


def surprises(refused, files, backend):
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        script = Path(folder, "piece.py")
        _, truth = forked(script, "python", backend)
        for way in WAYS:
            found, afterwards = forked(script, way, backend)
            expected = afterwards if way == "used" else truth
            if way == "captured" and afterwards != truth:
                yield f"{way}: the caller then gets {afterwards}, not {truth}"
            if not (str(found).startswith("refused") if way in refused else found == expected):
                yield f"{way}: {found}; Python gives {expected}"


async def nothing(node):
    await node.settled(0)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--backend", default="sim")
    parser.add_argument("words", nargs="*")
    given = parser.parse_args()
    ohmesh.run("path:2", nothing, backend="sim")  # so that no child has to import it all
    chosen = [p for p in pieces() if not given.words or any(w in p[0] for w in given.words)]
    count = 0
    for name, refused, files in chosen:
        for surprise in surprises(refused, files, given.backend):
            print(f"{name}, {surprise}", flush=True)
            count += 1
    print(f"{len(chosen)} pieces, {count} surprises")
    return bool(count)


if __name__ == "__main__":
    sys.exit(main())
