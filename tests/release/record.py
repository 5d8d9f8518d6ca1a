"""Pin a release: `python -m tests.release.record` stores its interface and a few of its results."""

import json
import os
import pickle
import shutil
import tempfile
from pathlib import Path

from rmtools_mlclean import __version__
from tests.release import interface, products

RELEASES = Path(__file__).with_name("stored")
PICKLED = ("options", "refine_spectrum", "refine_fdf", "refine_cube")


def promises(folder, results):
    """Return all that the installed package promises, given what `make_results` made."""
    files = products.describe_files(products.our_files(folder))
    return interface.describe() | files | products.describe_value("results", results)


def main():
    target = RELEASES / __version__
    target.mkdir(parents=True)  # a release that is pinned stays as it is
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)  # so that no file records this machine's folders
        results = products.make_results(Path())
        found = promises(Path(), results)
        for path in products.our_files(Path()):
            shutil.copy(path, target)
    lines = ",\n".join(f"{json.dumps(path)}: {json.dumps(found[path])}" for path in sorted(found))
    (target / "promises.json").write_text(f"{{\n{lines}\n}}\n")
    for name in PICKLED:
        (target / f"{name}.pickle").write_bytes(pickle.dumps(results[name], protocol=4))


if __name__ == "__main__":
    main()
