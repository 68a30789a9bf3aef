"""What the tests of a node's own state share."""

import subprocess
import sys
import textwrap

import ohmesh


def run(folder, source, graph="ring:3", parameters=None, **options):
    """Run an algorithm from its source, by default in the simulator. It must converge."""
    (path := folder / "mine.py").write_text(textwrap.dedent(source))
    result = ohmesh.run(graph, path, parameters, **{"backend": "sim", "timeout": 120} | options)
    assert result.status == "converged", result.reason
    return result


def install(folder, monkeypatch, **modules):
    """Put libraries where Python finds them, here and in new processes, as installed ones."""
    site = folder / "site-packages"
    site.mkdir()
    for name, source in modules.items():
        (site / f"{name}.py").write_text(textwrap.dedent(source))
        monkeypatch.setitem(sys.modules, name, None)  # so that it is forgotten after the test
        del sys.modules[name]
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))


def in_new_python(folder, script):
    """Run a caller that has imported nothing yet."""
    (path := folder / "caller.py").write_text(textwrap.dedent(script))
    done = subprocess.run([sys.executable, path], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done
