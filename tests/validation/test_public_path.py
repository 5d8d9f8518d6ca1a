"""The comparison of two builds, on the usual one alone. `make validate` compiles the other."""

from validation.public_path import compare, fit_with_compiler


def test_a_moved_component_a_lost_one_and_a_new_flag_are_each_noticed():
    fits = fit_with_compiler("private", 4)
    assert [finding.holds for finding in compare(fits, fits)] == [True] * 8
    case, ((flags, rows), *others) = next(iter(fits.items()))
    moved = rows.copy()
    moved[0, 0] += 0.1 * rows[0, 2]
    for changed in ((flags, moved), (flags, rows[1:]), (flags ^ 1, rows)):
        findings = compare(fits, fits | {case: [changed, *others]})
        assert [finding.statement for finding in findings if not finding.holds] == [case]
