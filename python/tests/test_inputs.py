import json
import pickle

import numpy as np
import pytest

import altomo

FORMS = {
    "float32": lambda frames: frames.astype(np.float32),
    "int16": lambda frames: frames.astype(np.int16),
    "big-endian": lambda frames: frames.astype(">f8"),
    "Fortran order": np.asfortranarray,
    "strided": lambda frames: np.repeat(frames, 2, axis=1)[:, ::2],
    "unaligned": lambda frames: np.frombuffer(b" " + frames.tobytes(), offset=1).reshape(frames.shape),
    "nothing masked": np.ma.masked_invalid,
    "nested lists": np.ndarray.tolist,
    "a list of frames": list,
    "one array a sensor": lambda frames: np.hsplit(frames, 2),
    "arrays in time order": lambda frames: (frames[:1], frames[1:]),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_real_array_serves(form, slopes):
    frames = np.round(10 * slopes[:3])
    expected = altomo.reconstructor("canary", apply=frames).wavefronts
    found = altomo.reconstructor("canary", apply=FORMS[form](frames)).wavefronts
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_masked_values_are_missing(slopes):
    masked = np.ma.array(slopes)
    masked[:, 5] = np.ma.masked
    assert altomo.profile("canary", masked).dead_subapertures == 1


def test_frames_are_a_slice(slopes, slopes_file):
    part = altomo.profile("canary", [slopes_file], frames=slice(200, None))
    assert part.frames == 400
    assert part.r0_m == pytest.approx(altomo.profile("canary", slopes[200:]).r0_m)


def test_every_form_of_a_model_agrees(tmp_path):
    model = altomo.reduce("canary", layers=1, out=tmp_path)
    forms = [model, model.to_dict(), tmp_path / "result.json", str(tmp_path / "result.json")]
    for form in forms:
        assert altomo.budget("canary", model=form).error_nm == pytest.approx(model.error_nm)
    pair = altomo.budget("canary", model=([0, 9000], np.array([0.7, 0.3])))
    mapping = altomo.budget("canary", model={"heights_m": (0, 9000), "fractions": [0.7, 0.3]})
    assert pair.to_dict() == mapping.to_dict()
    assert altomo.budget("canary", model="mauna_kea").terms.model_nm > 0


def test_measured_profiles_make_a_series(measured):
    rows = altomo.budget("canary", profiles=[measured] * 3).rows
    assert [row.r0_m for row in rows] == pytest.approx([measured.r0_m] * 3)


REFUSALS = {
    "`data` must hold real numbers": lambda: altomo.solve("canary", np.ones(144, complex)),
    "`data` is no rectangular": lambda: altomo.solve("canary", [[1, 2], [3]]),
    "144": lambda: altomo.solve("canary", np.ones((2, 143))),
    "no data": lambda: altomo.profile("canary", []),
    "each value must be from": lambda: altomo.simulate("canary", alpha=-1),
    "`alpha` must be finite": lambda: altomo.simulate("canary", alpha=[1, np.nan]),
    "`seed`.*whole number": lambda: altomo.simulate("canary", seed=-1),
    "`method`.*newton": lambda: altomo.simulate("canary", method="neuton"),
    "only one": lambda: altomo.simulate("canary", step=1, steepest_descent=True),
    "`threads`": lambda: altomo.budget("canary", threads=0),
    "`fits` needs `out`": lambda: altomo.budget("canary", fits=True),
    "`max_excess_nm`": lambda: altomo.reduce("canary"),
    "steps of 1": lambda: altomo.reduce("canary", layers=range(1, 9, 2)),
    "`frames`.*not negative": lambda: altomo.profile("canary", np.ones(144), frames=slice(-5, None)),
    "unknown key 'r0'": lambda: altomo.budget("canary", model={"heights_m": [0], "fractions": [1], "r0": 1}),
    "^`model`: .*2 values": lambda: altomo.budget("canary", model=([0, 1], [1])),
    "`model` must be": lambda: altomo.budget("canary", model=5),
    "`profiles` must be": lambda: altomo.budget("canary", profiles=([0, 1], [1, 2])),
    "`overrides`.*diameter_m": lambda: altomo.System("canary", {"telescope.diamter_m": 4}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_a_value_error(message):
    with pytest.raises(altomo.InputError, match=message) as caught:
        REFUSALS[message]()
    assert isinstance(caught.value, ValueError)
    assert not isinstance(caught.value, OSError)


@pytest.mark.parametrize(
    "call",
    [
        altomo.System,
        altomo.init,
        lambda path: altomo.System("canary", profile=path),
        lambda path: altomo.System("canary", {"sensor.mask": path}),
        lambda path: altomo.profile("canary", path),
        lambda path: altomo.budget("canary", model=path),
        lambda path: altomo.run("canary", layers=1, follow=path),
    ],
)
def test_a_missing_file_is_not_found(call, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent") as caught:
        call(tmp_path / "absent.npy")
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), altomo.InputError)


def test_a_failure_to_write_is_an_os_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="cannot write"):
        altomo.budget("canary", out=tmp_path / "file" / "folder")


def test_warnings_point_at_the_caller_and_stay_on_the_result():
    with pytest.warns(altomo.AltomoWarning, match="iterations ran out") as caught:
        result = altomo.simulate("canary", iterations=1)
    assert [str(warning.message) for warning in caught] == result.warnings
    assert caught[0].filename == __file__


def test_a_profile_in_memory_brings_all_that_its_file_does(measured, tmp_path):
    document = measured.to_dict() | {"gains": [1, 3], "verdict": "doubtful", "unfitted_stars": [2]}
    (tmp_path / "model.json").write_text(json.dumps(document))
    from_file = altomo.budget("canary", model=tmp_path / "model.json")
    for model in (document, altomo.ProfileResult(document, "", "", {})):
        result = altomo.budget("canary", model=model)
        assert result.error_nm == pytest.approx(from_file.error_nm)
        assert len(result.warnings) == len(from_file.warnings)
