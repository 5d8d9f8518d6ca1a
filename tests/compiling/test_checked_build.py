"""With NUMBA_BOUNDSCHECK=1, every kind of wrong index is an IndexError that names its kernel."""

import json

from tests.support.installs import NOTICE

# Each kernel's body, the indices at the edges of what it may take, and those just beyond.
CASES = {
    "read": ("return rows[1][at]", [0, 7], [-1, 8]),
    "write": ("rows[1, at] = 1.0", [0, 7], [-1, 8]),
    "row": ("return rows[at].size", [0, 2], [-1, 3]),
    "field": ("return record.values[at]", [0, 4], [-1, 5]),
    "slice_start": ("return rows[1, at:].size", [0, 8], [-1]),
    "slice_stop": ("return rows[1, :at].size", [0, 8], [-1]),
    "in_slice": ("return rows[1, 2:6][at]", [0, 3], [-1, 4]),
    "quad_load": ("return complex_sum(load(rows[1], at), spread(0.0)).real", [0, 4], [-1, 5]),
    "quad_store": ("store(rows[1], at, spread(1.0))", [0, 4], [-1, 5]),
}
IMPORTS = """
from rmtools_mlclean.compiling.jit import entry, kernel
from rmtools_mlclean.compiling.quads import complex_sum, load, spread, store
"""
TRY_ALL = """
import json
rows, records = np.zeros((3, 8)), np.zeros(2, [("values", "f8", 5)])

def outcome(case, at):
    try:
        return probe(rows, records, case, at)
    except IndexError as error:
        return str(error)

print(json.dumps([[outcome(case, at) for at in tried] for case, tried in enumerate({tried})]))
"""


def source():
    kernels = [f"@kernel\ndef {name}(rows, record, at): {CASES[name][0]}" for name in CASES]
    calls = [f"    if case == {n}: {name}(rows, records[0], at)" for n, name in enumerate(CASES)]
    head = "@entry\ndef probe(rows, records, case, at):"
    return "\n".join([IMPORTS, *kernels, head, *calls, "    return 1"])


def test_each_kind_of_wrong_index_is_caught_both_fresh_and_from_the_cache(install):
    (install.package / "core/search/probe.py").write_text(source())
    action = TRY_ALL.format(tried=[right + wrong for _, right, wrong in CASES.values()])
    for is_fresh in (True, False):
        out, said = install.start(action=action, NUMBA_BOUNDSCHECK="1").communicate()
        assert (bool(out), NOTICE in said) == (True, is_fresh), said
        found = dict(zip(CASES, json.loads(out), strict=True))
        for name, (_, right, _) in CASES.items():
            assert found[name][: len(right)] == [1] * len(right), name
            assert all(str(each).endswith(f" in {name}") for each in found[name][len(right) :])
        assert found["read"][2] == "index -1 is outside size 8 in read"
        assert found["quad_load"][3] == "index 8 is outside size 8 in quad_load"
