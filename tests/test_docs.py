"""The manual's examples run, and its links lead somewhere."""

import glob
import importlib
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from rmtools_mlclean import simulate
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from rmtools_mlclean.simulate.galaxy import observe_galaxy
from rmtools_mlclean.simulate.spectra import save_products, spectrum_columns, synthesise_and_clean
from rmtools_mlclean.simulate.two_bands import write_two_bands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = ("mlclean1d", "mlclean3d", "mlcleanqu", "mlcleancat", "show")


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def products(tmp_path_factory):
    """A spectrum and a cube, as RM-Tools leaves them, a survey's field and a galaxy."""
    folder, freq_hz = tmp_path_factory.mktemp("products"), simulate.BANDS["askap"]
    pol = simulate.pair_field(freq_hz, 64, np.random.default_rng(1)).pol
    columns = spectrum_columns(freq_hz, pol[0], simulate.channel_noise(freq_hz))
    save_products(folder / "src.dat", columns, synthesise_and_clean(columns, phiMax_radm2=1000))
    run_rmtools("rmsynth3d", *write_stokes(folder, freq_hz, pol.reshape(8, 8, -1)), "-l", 1000)
    run_rmtools("rmclean3d", folder / "FDF_tot_dirty.fits", folder / "RMSF_tot.fits", "-c", 4)
    write_two_bands(folder / "survey", 9, np.random.default_rng(1), channel_step=3)
    (folder / "galaxy").mkdir()
    observe_galaxy(simulate.BANDS["meerkat"], 24, np.random.default_rng(1)).write(folder / "galaxy")
    return folder


def run_line(line):
    """Run our commands in this process, which saves their start-up."""
    command, *words = shlex.split(line, comments=True)
    words = [name for word in words for name in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
    command = command.removeprefix("mlclean-")
    if command in COMMANDS:
        return importlib.import_module(f"rmtools_mlclean.cli.{command}").main(words)
    if command.startswith("rmtools_"):
        run_rmtools(command, *(Path(word) if word.endswith(".fits") else word for word in words))
        return 0
    return subprocess.run([command, *words]).returncode


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
# RM-Tools' own functions warn, and leave figures and files open.
@pytest.mark.filterwarnings("ignore:::RMtools_1D", "ignore:::RMutils")
def test_examples_run(page, products, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(products, tmp_path / "work"))
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            for line in filter(str.strip, code.replace("\\\n", " ").splitlines()):
                assert line.startswith("#") or run_line(line) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_in_the_manual(command):
    parser = importlib.import_module(f"rmtools_mlclean.cli.{command}").build_parser()
    pages = command, "options"
    text = "".join((ROOT / "docs" / f"{name}.md").read_text() for name in pages)
    for action in parser._actions:
        if action.option_strings and action.dest != "help":
            assert any(f"`{flag}" in text for flag in action.option_strings), action.option_strings


def test_shared_options_are_explained_once():
    def explained(page):
        text = (ROOT / "docs" / f"{page}.md").read_text()
        tables = "".join(re.findall(r"^\| Option \|.*?\n\n", text, re.M | re.S))
        cells = re.findall(r"^\| (`-.*?) \|", tables, re.M)
        return set(re.findall(r"`(--?[\w-]+)", " ".join(cells)))

    # These mean something else there.
    others = {"mlclean3d": {"--freq"}, "show": {"-o"}}
    for command in COMMANDS:
        assert explained(command) & explained("options") == others.get(command, set())


def test_every_header_keyword_is_in_the_manual():
    code = "".join(path.read_text() for path in (ROOT / "rmtools_mlclean").rglob("*.py"))
    manual = (ROOT / "docs" / "outputs.md").read_text()
    keywords = set(re.findall(r'"(ML_[A-Z]+)"', code))
    assert len(keywords) > 30
    assert {keyword for keyword in keywords if f"`{keyword}`" not in manual} == set()
