"""Files from aotpy's own translators. The scripts that write them are in `../shared`."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import altomo

FAULTS = Path(__file__).parents[3] / "shared" / "faults"
STARS = [(20, 20), (-20, 20), (-20, -20), (20, -20)]

pytestmark = [
    pytest.mark.skipif(not FAULTS.is_dir(), reason="there is no folder `shared` beside the workspace"),
    pytest.mark.filterwarnings("ignore::altomo.AltomoWarning"),
]


def write(script, *arguments):
    subprocess.run([sys.executable, "-B", FAULTS / script, *arguments], check=True, capture_output=True)


def galacsi(folder, *options, mends=()):
    """The recording's system, given only the delay, the stars and the scale."""
    if not (folder / "galacsi.fits").exists():
        write("galacsi.py", folder, "60", *options)
        (folder / "system.toml").write_text(altomo.init(folder / "galacsi.fits"))
    stars = [
        f"star.{n}.{axis}_arcsec={at}"
        for n, star in enumerate(STARS, 1)
        for axis, at in zip("xy", star, strict=True)
    ]
    return altomo.System(folder / "system.toml", ["loop.delay_frames=2", "sensor.scale=0.83", *stars, *mends])


def assert_true_profile(measured):
    layers, _ = np.histogram(measured.heights_m, [-1, 2000, 7000, np.inf], weights=measured.fractions)
    assert layers == pytest.approx([0.6, 0.25, 0.15], abs=0.03)
    assert measured.verdict != "unusable"


def test_galacsi_gives_its_true_profile_raw_and_translated(tmp_path):
    system = galacsi(tmp_path)
    raw, translated = (altomo.profile(system, tmp_path / name) for name in ["lgs/lgs.fits", "galacsi.fits"])
    assert_true_profile(translated)
    assert raw.cn2dh == pytest.approx(translated.cn2dh, abs=1e-4 * raw.cn2dh.sum())


def test_the_mend_for_swapped_axes_works_on_an_aot_file(tmp_path):
    misread = altomo.profile(galacsi(tmp_path, "--x-down"), tmp_path / "galacsi.fits")
    assert misread.verdict == "unusable"
    assert_true_profile(altomo.profile(galacsi(tmp_path, mends=misread.mends), tmp_path / "galacsi.fits"))


def test_each_trait_of_real_files_gives_the_same_sky(tmp_path):
    write("aot.py", Path(sys.executable).with_name("altomo"), tmp_path)
    (tmp_path / "zenith.toml").write_text(altomo.init(tmp_path / "elev90.fits"))
    for name in [
        "elev45",
        "eso_tel_alt",
        "ciao_tt",
        "naomi_modal",
        "papyrus_clocks",
        "shared_clock_gap",
        "version1",
    ]:
        measured = altomo.profile(tmp_path / "zenith.toml", tmp_path / f"{name}.fits")
        assert measured.r0_m == pytest.approx(0.15, rel=0.03), name
        assert measured.heights_m @ measured.fractions == pytest.approx(4000, rel=0.05), name
