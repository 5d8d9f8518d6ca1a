"""The power that FDFs hold at a few places in λ², which shows where channels were zeros."""

from rmtools_mlclean.compiling.jit import entry
from rmtools_mlclean.compiling.quads import QUAD, load, spread, store
from rmtools_mlclean.core.arrays import Complexes, Floats


@entry
def probe_powers(dirty: Complexes, stride: int, waves: Floats, powers: Floats) -> int:
    """Transform every `stride`th plane. `waves` is (those planes, 2, whole quads of places)."""
    for index in range(dirty.shape[0]):
        for place in range(0, waves.shape[2], QUAD):
            re_re = im_im = re_im = im_re = spread(0.0)
            for tap in range(waves.shape[0]):
                value, wave = dirty[index, tap * stride], waves[tap]
                re1, im1 = spread(value.real), spread(value.imag)
                re2, im2 = load(wave[0], place), load(wave[1], place)
                re_re, im_im = re_re + re1 * re2, im_im + im1 * im2
                re_im, im_re = re_im + re1 * im2, im_re + im1 * re2
            real, imag = re_re - im_im, re_im + im_re
            store(powers[index], place, real * real + imag * imag)
    return 0
