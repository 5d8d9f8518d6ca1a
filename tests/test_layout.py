"""What the check on imports cannot see: the wheel, and the folders beside the package."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "rmtools_mlclean": set(),
    "tasks": set(),
    "yardsticks": {"yardsticks"},
    "benchmarks": {"benchmarks", "yardsticks"},
    "validation": {"validation", "yardsticks"},
}


def test_every_folder_is_packaged():
    listed = re.search(r"^packages = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S)
    modules = (ROOT / "rmtools_mlclean").rglob("*.py")
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in modules}
    assert set(re.findall(r'"(.*)"', listed[1])) == folders | {"rmtools_mlclean.tasks"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_tests_benchmarks_and_validation_stay_apart(folder):
    code = "".join(path.read_text() for path in (ROOT / folder).rglob("*.py"))
    imported = set(re.findall(r"^ *(?:from|import) (\w+)", code, re.M))
    assert "rmtools_mlclean" in imported
    assert imported & {"tests", "benchmarks", "validation", "yardsticks"} <= MAY_IMPORT[folder]


def test_the_map_names_only_files_that_exist():
    named = re.findall(r"`([\w/]+\.(?:py|yml))`", (ROOT / "docs" / "layout.md").read_text())
    assert len(named) > 20
    for name in named:
        assert (ROOT / name).exists() or (ROOT / "rmtools_mlclean" / name).exists(), name


def test_no_folder_has_over_twenty_modules():
    modules = (ROOT / "rmtools_mlclean").rglob("[!_]*.py")
    [(folder, count)] = Counter(path.parent for path in modules).most_common(1)
    assert count <= 20, folder
