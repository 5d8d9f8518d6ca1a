"""The cabs and the recipe under the real Stimela."""

import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean import simulate
from rmtools_mlclean.simulate.spectra import save_products, spectrum_columns, synthesise_and_clean
from tests.support.catalogues import catalogue, write_field
from tests.support.fields import (
    CHANNEL_NOISE,
    FREQ_HZ,
    SMALL,
    assert_same,
    counts,
    field,
    field_cube,
    fit,
    write_list,
    write_pair,
    write_stokes_cube,
)
from yardsticks.catalogue import cube_arguments, same_rows

RECIPE = ("-B", "run", "(rmtools_mlclean.tasks)recipe.yml")
CUBES = ("q=Q.fits", "u=U.fits", "freq=freq.txt", "cutoff=4")
OWN_RECIPE = """
_include: (rmtools_mlclean.tasks)cabs.yml
opts: {backend: {select: native}}
cabs:
  keep:
    command: cp
    policies: {positional: true}
    inputs: {table: {dtype: File}, name: {dtype: str}}
mine:
  steps:
    fit:
      cab: mlcleanqu
      params:
        q: data/small.image
        prefix: PREFIX
        phi-max: 1000
        cutoff: -8
        noise: 1.5
        resolved: true
        false-alarm: 0.001
        products: [maps, components]
    keep: {cab: keep, params: {table: =previous.components, name: kept.fits}}
"""
CATALOGUE_RECIPE = """
_include: (rmtools_mlclean.tasks)cabs.yml
opts: {backend: {select: native}}
mine:
  steps:
    extract:
      cab: mlcleancat
      params:
        data: [Q.fits, U.fits]
        stokes-i: I.fits
        source-list: sources.csv
        box: 3
        annulus: [2, 6]
    refit:
      cab: mlcleancat
      params:
        data: =LIST(previous.spectra)
        prefix: again_
        shapes: slab,gaussian
        channel-width: 0
        leakage: [-300, -2.5]
"""


def test_the_recipe_goes_from_q_and_u_to_components(tmp_path, in_stimela):
    write_pair(tmp_path, field_cube(SMALL))
    write_list(tmp_path / "freq.txt", FREQ_HZ)
    in_stimela("stimela", *RECIPE, *CUBES, cwd=tmp_path)
    table = fits.getdata(tmp_path / "field_ML_components.fits")
    assert np.mean(counts(table, SMALL) == field(SMALL).n_sources) > 0.85
    assert fits.getdata(tmp_path / "field_rmtable.fits")["rm"] == pytest.approx(table["phi_rm2"])


def test_the_recipe_stops_when_rmtools_fails(tmp_path, in_stimela):
    write_pair(tmp_path, field_cube(SMALL))
    write_list(tmp_path / "freq.txt", FREQ_HZ)
    fits.writeto(tmp_path / "U.fits", np.ones((3, 3, 3)), overwrite=True)
    output = in_stimela("stimela", *RECIPE, *CUBES, cwd=tmp_path, status=1)
    assert "'faraday.synthesise' has failed" in output


@pytest.mark.parametrize("absolute", [False, True])
def test_the_mlcleanqu_cab_hands_its_table_on(tmp_path, images, in_stimela, absolute):
    image = shutil.copytree(images / "small.image", tmp_path / "data" / "small.image")
    prefix = str(tmp_path / "a_") if absolute else "a_"
    (tmp_path / "mine.yml").write_text(OWN_RECIPE.replace("PREFIX", prefix))
    in_stimela("stimela", "-B", "run", "mine.yml", cwd=tmp_path)
    expected = fit([image], "-c", -8, "--noise", 1.5, "--resolved", "--false-alarm", 0.001)
    table = Table.read(tmp_path / "kept.fits")
    assert_same(table, expected)
    # A table names its input by the way from its own folder.
    origin = "data/small.image" if absolute else "small.image"
    assert dict(table.meta) == {**expected.meta, "ML_INQ": origin}


def test_the_mlclean1d_cab(tmp_path, in_stimela):
    rng = np.random.default_rng(1)
    for name, depth in (("a", -40), ("b", 75)):
        pol = simulate.observe(FREQ_HZ, [simulate.Source(depth, 100)], rng)
        columns = spectrum_columns(FREQ_HZ, pol, CHANNEL_NOISE)
        save_products(tmp_path / f"{name}.dat", columns, synthesise_and_clean(columns))
    cab = ("-N", "(rmtools_mlclean.tasks)cabs.yml", "mlclean1d")
    options = ("data=[a.dat,b.dat]", "catalog=all.ecsv", "false-alarm=0.001")
    in_stimela("stimela", "-B", "run", *cab, *options, cwd=tmp_path)
    assert list(Table.read(tmp_path / "all.ecsv")["phi_rm2"]) == pytest.approx([-40, 75], abs=1)


def test_a_chosen_model(tmp_path, in_stimela):
    pair = write_pair(tmp_path, field_cube(SMALL))
    cab = ("-N", "(rmtools_mlclean.tasks)cabs.yml", "mlcleanqu", "q=Q.fits", "u=U.fits")
    model = "gaussian(sigma=0:30), thin"
    options = f"model={model}", "phi-max=1000"
    in_stimela("stimela", "-B", "run", *cab, "prefix=a_", *options, cwd=tmp_path)
    assert_same(Table.read(tmp_path / "a_components.fits"), fit(pair, "--model", model))


@pytest.mark.parametrize("width", ["auto", 2e6])
def test_shapes_width_and_leakage(tmp_path, in_stimela, width):
    pair = write_pair(tmp_path, field_cube(SMALL))
    cab = ("-N", "(rmtools_mlclean.tasks)cabs.yml", "mlcleanqu", "q=Q.fits", "u=U.fits")
    options = ("shapes=all", f"channel-width={width}", "leakage=[-300,-2.5]", "phi-max=1000")
    in_stimela("stimela", "-B", "run", *cab, "prefix=a_", *options, cwd=tmp_path)
    expected = fit(pair, "--shapes", "all", "--channel-width", width, "--leakage", -300, -2.5)
    table = Table.read(tmp_path / "a_components.fits")
    assert_same(table, expected)
    assert table.meta == expected.meta


def test_stokes_i_a_screen_and_a_level_of_leakage(tmp_path, in_stimela):
    write_stokes_cube(tmp_path / "all.fits", field_cube(SMALL))
    cab = ("-N", "(rmtools_mlclean.tasks)cabs.yml", "mlcleanqu", "q=all.fits", "stokes-i=all.fits")
    options = "screen=true", "leakage-level=0.001", "phi-max=1000"
    in_stimela("stimela", "-B", "run", *cab, "prefix=a_", *options, cwd=tmp_path)
    depths, header = fits.getdata(tmp_path / "a_phiScreen_rm2.fits", header=True)
    assert np.isfinite(depths).all()
    assert (header["ML_IFIT"], header["ML_LKLEV"]) == (True, 0.001)


def test_the_mlcleancat_cab(tmp_path, in_stimela):
    write_field(tmp_path, 9, seed=1)
    (tmp_path / "mine.yml").write_text(CATALOGUE_RECIPE)
    in_stimela("stimela", "-B", "run", "mine.yml", cwd=tmp_path)
    catalogue(*cube_arguments(tmp_path), "--box", 3, "--annulus", 2, 6, prefix=tmp_path / "a_")
    assert same_rows(tmp_path / "a_", tmp_path / "ML_")
    header = fits.getheader(tmp_path / "again_sources.fits", 1)
    cards = [header[f"ML_{key}"] for key in ("SHAPE", "CHWID", "LEAK")]
    assert cards == ["gaussian,slab", 0, "-300 -2.5"]
