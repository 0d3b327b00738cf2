"""Arrays in place of the files that a system names."""

import copy
import gc
import pickle
from pathlib import Path

import numpy as np
import pytest

import altomo

RANDOM = np.random.default_rng(0)
ARRAYS = {
    "sensor.mask": np.tri(7, dtype=bool).ravel(),
    "mirror.1.mask": np.full((2, 2), 255, np.uint8),
    "mirror.1.influence": RANDOM.random((4, 9, 9), np.float32),
    "loop.interaction": np.asfortranarray(RANDOM.random((112, 4))),
    "loop.commands": RANDOM.random((5, 4)),
}
OTHER_KEYS = {"mirror.1.actuators": 2, "loop.delay_frames": 1}
SLOPES = RANDOM.random((5, 112))


def commands(system):
    """What depends on every one of the arrays."""
    return altomo.reconstructor(system, apply=SLOPES, threads=1).commands


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrays")
    for key, array in ARRAYS.items():
        np.save(folder / f"{key}.npy", array)
    return commands(altomo.System("canary", OTHER_KEYS | {key: folder / f"{key}.npy" for key in ARRAYS}))


def test_arrays_do_what_their_files_do(expected):
    np.testing.assert_array_equal(commands(altomo.System("canary", OTHER_KEYS | ARRAYS)), expected)


def test_they_may_be_lists_in_nested_mappings(expected):
    mirror = {"mask": [[1, 1], [1, 1]], "influence": list(ARRAYS["mirror.1.influence"])}
    loop = {key: ARRAYS[f"loop.{key}"].tolist() for key in ("commands", "interaction")}
    sensor = {"mask": np.array(["1" * row + "0" * (7 - row) for row in range(1, 8)])}
    system = altomo.System("canary", OTHER_KEYS | {"mirror": {1: mirror}, "loop": loop, "sensor": sensor})
    np.testing.assert_array_equal(commands(system), expected)


DERIVATIONS = {
    "pickle": lambda system: pickle.loads(pickle.dumps(system)),
    "copy": copy.copy,
    "text": lambda system: altomo.System(system.to_toml()),
}


@pytest.mark.parametrize("derivation", DERIVATIONS)
def test_they_outlive_the_first_system_but_not_the_last(derivation, expected):
    system = altomo.System("canary", OTHER_KEYS | ARRAYS)
    for _ in range(2):
        system = DERIVATIONS[derivation](system)
        gc.collect()
    np.testing.assert_array_equal(commands(system), expected)
    file = Path(system.to_dict()["loop"]["interaction"])
    del system
    gc.collect()
    assert not file.parent.exists()


def test_a_night_resumes_with_the_same_arrays_and_no_others(slopes_file, tmp_path):
    def night(influence):
        mirror = {"actuators": 2, "mask": np.ones((2, 2)), "influence": influence}
        system, lines = altomo.System("canary", {"mirror.1": mirror}), []
        altomo.run(system, slopes_file, layers=1, window=600, listener=lines.append, out=tmp_path)
        return len(lines)

    shapes = ARRAYS["mirror.1.influence"]
    assert [night(shapes), night(shapes.copy())] == [1, 0]
    with pytest.raises(altomo.InputError, match="another system"):
        night(2 * shapes)


@pytest.mark.parametrize("array", [np.ones((3, 300, 300)), np.ones(4, complex), [[1, 2], [3]]])
def test_a_wrong_array_is_refused_briefly_by_its_key(array):
    with pytest.raises(altomo.InputError, match=r"mirror\.1\.influence") as caught:
        altomo.reconstructor(altomo.System("canary", {"mirror.1": {"actuators": 2, "influence": array}}))
    assert len(str(caught.value)) < 500


def test_an_index_map_keeps_its_values(tmp_path):
    lit = np.tri(7, dtype=bool)
    indices = np.full(lit.shape, -1, np.int16)
    indices[lit] = np.arange(lit.sum())[::-1]
    np.save(tmp_path / "indices.npy", indices)
    from_array, from_file, plain = (
        altomo.reconstructor(altomo.System("canary", {"sensor.mask": mask}), threads=1).reconstructor
        for mask in (indices, tmp_path / "indices.npy", lit)
    )
    np.testing.assert_array_equal(from_array, from_file)
    assert not np.allclose(from_array, plain)
