import copy
import pickle

import numpy as np
import pytest

import altomo


def test_a_preset_a_file_and_a_text_agree(tmp_path):
    text = altomo.init("canary")
    (tmp_path / "own.toml").write_text(text, encoding="utf-8")
    assert len({altomo.System(source).to_toml() for source in ("canary", text, tmp_path / "own.toml")}) == 1


@pytest.mark.parametrize("name", altomo.presets())
def test_every_preset_prints_and_pickles(name):
    system = altomo.System(name)
    restored = pickle.loads(pickle.dumps(system))
    assert name in repr(system)
    assert (repr(restored), restored.to_toml()) == (repr(system), system.to_toml())


def test_overrides_take_python_values():
    lit = np.tri(7, dtype=bool)
    system = altomo.System(
        "canary",
        {
            "telescope": {"zenith_angle_deg": np.float32(30)},
            "star": {2: {"mask": lit, "order": "yx"}},
            "model.heights_m": range(0, 3000, 1000),
            "sensor.frame_rate_hz": None,
        },
    )
    file = system.to_dict()
    assert file["telescope"]["zenith_angle_deg"] == 30
    assert file["model"]["heights_m"] == [0, 1000, 2000]
    assert file["star"][1]["order"] == "yx"
    assert "frame_rate_hz" not in file["star"][0]
    np.testing.assert_array_equal(system.masks[1], lit)
    assert system.measurements == 2 * sum(mask.sum() for mask in system.masks)


def test_a_measured_profile_replaces_the_atmosphere(measured, tmp_path):
    system = altomo.System("canary", profile=measured)
    air = altomo.budget(system, out=tmp_path).system["atmosphere"]
    assert air["r0_m"] == measured.r0_m
    np.testing.assert_allclose(air["fractions"], measured.fractions)


def test_a_pickle_needs_none_of_the_systems_files(tmp_path):
    random = np.random.default_rng(0)
    mirror = {
        "height_m": 0,
        "actuators": 2,
        "mask": np.ones((2, 2)),
        "influence": tmp_path / "own.npz[shapes]",
    }
    np.savez(tmp_path / "own.npz", shapes=random.random((4, 9, 9)), lit=np.tri(7), poke=np.ones((112, 4)))
    loop = {"commands": "[commands]", "interaction": tmp_path / "own.npz[poke]", "delay_frames": 1}
    system = altomo.System(
        "canary", {"mirror.1": mirror, "loop": loop, "sensor.mask": tmp_path / "own.npz[lit]"}
    )
    pickled = pickle.dumps(system)
    assert pickle.loads(pickled).to_toml() == system.to_toml()
    (tmp_path / "own.npz").unlink()
    restored = pickle.loads(pickle.dumps(pickle.loads(pickled)))
    np.testing.assert_array_equal(
        altomo.reconstructor(restored).control, altomo.reconstructor(system).control
    )


def test_paths_in_a_text_start_at_the_folder(tmp_path):
    (tmp_path / "layers.csv").write_text("height_m,fraction\n0,0.5\n700,0.5\n")
    text = altomo.init("canary").replace(
        "heights_m = [0, 12376]\nfractions = [0.5, 0.5]", 'profile = "layers.csv"'
    )
    assert altomo.System(text, folder=tmp_path).to_dict()["atmosphere"]["heights_m"] == [0, 700]


def test_overrides_may_be_written_as_for_set():
    mapping = altomo.System("canary", {"star.2.scale": -1, "star.1.order": "yx"})
    assert altomo.System("canary", ["star.2.scale=-1", "star.1.order=yx"]).to_toml() == mapping.to_toml()
    assert altomo.System("canary", "star.2.scale=-1").to_dict()["star"][1]["scale"] == -1


@pytest.mark.parametrize("duplicate", [lambda system: pickle.loads(pickle.dumps(system)), copy.deepcopy])
def test_a_copy_keeps_what_the_text_does_not_show(duplicate, measured):
    system = altomo.System("canary", {"telescope.zenith_angle_deg": 10}, profile=measured)
    from_text = altomo.System(system.to_toml())
    assert duplicate(system)._native.extras() == system._native.extras() != from_text._native.extras()


def test_a_system_is_no_source_of_another():
    with pytest.raises(TypeError, match="to_toml"):
        altomo.System(altomo.System("canary"), {"control.gain": 0.3})


def test_a_refused_array_is_named_by_its_argument():
    system = altomo.System("canary", {"mirror.1.actuators": 8, "control.gain": 0.5})
    with pytest.raises(altomo.InputError, match=r"^`matrix`: the shape is \[2, 3\]"):
        altomo.loop(system, matrix=np.ones((2, 3)))


def test_an_empty_control_table_is_not_passed_over():
    with pytest.raises(ValueError, match="give it a key"):
        altomo.System("canary", {"control": {}})
