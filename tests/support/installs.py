"""A copy of the package with a tiny kernel in it, to run in processes of their own."""

import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import rmtools_mlclean

NOTICE = "compiling the kernels"
NOBODY = 65534
# A small entry stands in for the engine's, which takes much longer to compile.
SCRIPT = """
import os, sys
import numpy as np
{before}
from rmtools_mlclean.compiling.entries import EntryPoint

if os.getuid() == 0:  # root may write anywhere; first import all that a compile needs
    import email.parser, fcntl, numba
    numba.njit(lambda values: 2 * values[0])(np.ones(1))
    os.setuid({nobody})
probe = EntryPoint("rmtools_mlclean.core.search.probe", "probe")
records = np.array([(21,)], [("value", "i8")])
{action}
"""
PROBE = """
from rmtools_mlclean.core.likelihood.factor import Held, scale
from rmtools_mlclean.compiling.jit import by_reference, entry

@entry
def probe(records):
    held = Held(records[0], records)
    return scale(by_reference(held, held))
"""
FACTOR = """
from collections import namedtuple
from rmtools_mlclean.compiling.jit import kernel

Held = namedtuple("Held", ["record", "array"])

@kernel
def scale(held):
    return {factor} * held.record.value
"""


class Install:
    """A copy of the package, with a home and a temporary folder, that any user can reach."""

    def __init__(self, root):
        self.root, self.package = root, root / "rmtools_mlclean"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(
            Path(rmtools_mlclean.__file__).parent, root / "rmtools_mlclean", ignore=ignored
        )
        self.caches = {
            "install": self.package / "compiling" / "__pycache__",
            "home": root / "home",
            "tmp": root / "tmp",
        }
        for folder in (root, *self.caches.values()):
            folder.mkdir(exist_ok=True)
            folder.chmod(0o777)
        (self.package / "core/search/probe.py").write_text(PROBE)
        self.set_factor(2)

    def set_factor(self, factor):
        (self.package / "core/likelihood/factor.py").write_text(FACTOR.format(factor=factor))

    def lock(self, *names):
        for name in names:
            self.caches[name].chmod(0o555)

    def start(self, before="", action="print(probe(records))", preexec_fn=None, **environment):
        text = SCRIPT.format(before=before, action=action, nobody=NOBODY)
        script = self.root / f"script{zlib.crc32(text.encode())}.py"
        if not script.exists():
            script.write_text(text)
        places = {"HOME": str(self.caches["home"]), "TMPDIR": str(self.caches["tmp"])}
        unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH", "MLCLEAN_COMPILER")
        kept = {name: value for name, value in os.environ.items() if name not in unset}
        return subprocess.Popen(
            [sys.executable, "-B", script],
            env=kept | places | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=preexec_fn,
        )

    def run(self, **options):
        return finish(self.start(**options))

    @property
    def stored(self):
        return sorted(self.root.rglob("*.kernel"))


def finish(process):
    """Return the answer, whether it was compiled, and all that was said."""
    out, err = process.communicate()
    assert process.returncode == 0, err
    return int(out), NOTICE in err, err
