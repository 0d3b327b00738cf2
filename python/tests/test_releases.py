"""What a release wrote still opens, and what it took and gave is still taken and given."""

import json
import lzma
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from releases.calls import Call, command_line
from releases.interface import interface
from releases.record import PLACEHOLDER, SEED
from releases.telemetry import WINDOW_FRAMES, WINDOWS, write_arrivals, write_record

import altomo

# What gives the figures of 0.1, by the changelog.
FORMER_SETTINGS = {"science.remove": "tilt", "sensor.sodium_altitude_rms_m": 0}
RELEASES = Path(__file__).parent / "releases"
each_way = pytest.mark.parametrize("way", [Call.by_command, Call.by_python], ids=["command", "python"])


def each_stored(*patterns):
    """Runs a test on each match of each release."""
    names = []
    for pattern in patterns:
        matches = sorted(RELEASES.glob(f"[0-9]*/{pattern}"))
        assert matches, f"no release has {pattern}"
        names += [path.relative_to(RELEASES).as_posix() for path in matches]
    return pytest.mark.parametrize("stored", names, indirect=True)


@pytest.fixture
def stored(request, tmp_path, monkeypatch):
    """A path in a copy of its release's folder, which becomes the working directory."""
    release, name = request.param.split("/", 1)
    folder = shutil.copytree(RELEASES / release, tmp_path / release).resolve()
    in_json = json.dumps(str(folder))[1:-1].encode()
    for path in folder.rglob("*.json"):
        path.write_bytes(re.sub(f"{PLACEHOLDER}_*".encode(), lambda _: in_json, path.read_bytes()))
    monkeypatch.chdir(folder)
    return Path(name)


def read(path):
    return json.loads(path.read_bytes())


def key_types(value, path=""):
    """Each key's path and type. The items of a list share one path, since their number may move."""
    found = {(path, type(value).__name__)}
    if isinstance(value, dict):
        return found.union(*(key_types(item, f"{path}.{key}") for key, item in value.items()))
    # A release's warning need not come again.
    if isinstance(value, list) and not path.endswith(".warnings"):
        return found.union(*(key_types(item, f"{path}[]") for item in value))
    return found


def lost_keys(old, new):
    return key_types(old) - key_types(new)


def with_keys_of(old, new):
    """`new` without the keys that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: with_keys_of(old[key], item) for key, item in new.items() if key in old}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [with_keys_of(*pair) for pair in zip(old, new, strict=True)]
    return new


def test_the_comparisons_notice_losses_and_allow_additions():
    old = {"rows": [{"frames": 1}], "bin_m": None}
    grown = {"rows": [{"frames": 1, "verdict": "good"}], "bin_m": None, "mends": []}
    assert not lost_keys(old, grown)
    assert with_keys_of(old, grown) == old
    for rows in ([], [{}], [{"frames": "1"}], [{"frames": 1.5}], {"frames": 1}):
        assert (".rows[].frames", "int") in lost_keys(old, old | {"rows": rows})
        assert with_keys_of(old, old | {"rows": rows}) != old
    assert lost_keys(old, {"rows": old["rows"]}) == {(".bin_m", "NoneType")}


@each_stored("interface.txt")
def test_every_flag_and_keyword_is_still_taken(stored):
    assert set(stored.read_text(encoding="utf-8").splitlines()) - interface() == set()


@each_way
@each_stored("results/*")
def test_a_command_still_gives_its_keys_and_files(stored, way):
    write_record("system.toml", "slopes.npy", SEED)
    document = way(Call(**read(stored / "call.json")), "out")
    assert lost_keys(read(stored / "result.json"), document) == set()
    assert read(Path("out/result.json")) == document
    assert set((stored / "files.txt").read_text().split()) <= {path.name for path in Path("out").iterdir()}


@each_stored("init.json")
def test_init_still_gives_its_keys_and_presets(stored):
    presets, preset = read(stored), read(Path("init_preset.json"))
    assert lost_keys(presets, json.loads(command_line("init", "--json"))) == set()
    assert lost_keys(preset, json.loads(command_line("init", "canary", "--json"))) == set()
    assert {preset["name"] for preset in presets["presets"]} <= set(altomo.presets())
    assert altomo.System(preset["toml"]).measurements == altomo.System("canary").measurements


@each_stored("echoed.toml", "system.toml")
def test_a_system_file_means_what_it_meant(stored):
    resolved = read(Path("results/reduce/result.json"))["system"]
    for mirror in resolved["mirror"]:
        mirror["range_m"] = mirror.pop("height_m")
    assert with_keys_of(resolved, altomo.System(stored, FORMER_SETTINGS).to_dict()) == resolved


LAYERED = ["simulate", "solve", "profile", "budget", "reduce", "reduce_series"]
each_profile = each_stored(
    *(f"results/{name}/result.json" for name in LAYERED),
    "results/profile/profile.csv",
    "nights/named/latest/model.json",
)


def stored_layers(path):
    document = read(path.with_name("result.json") if path.suffix == ".csv" else path)
    # The table holds the atmosphere, and nothing of the sensors.
    sensors = () if path.suffix == ".csv" else ("noise", "gains", "regularisation")
    keys = ("heights_m", "fractions", "r0_m", "outer_scale_m", *sensors)
    return {key: document[key] for key in keys if key in document}


@each_profile
def test_a_stored_profile_becomes_the_atmosphere(stored):
    layers = stored_layers(stored)
    result = json.loads(command_line("budget", "system.toml", f"--profile={stored}", "--json"))
    air = result["system"]["atmosphere"]
    for key in layers.keys() & {"heights_m", "fractions", "r0_m"}:
        assert air[key] == pytest.approx(layers[key], rel=1e-5, abs=1e-9)


@each_profile
def test_a_stored_model_is_used_whole(stored):
    result = json.loads(command_line("budget", "system.toml", f"--model={stored}", "--json"))
    expected = altomo.budget("system.toml", model=stored_layers(stored))
    assert result["error_nm"] == pytest.approx(expected.error_nm, rel=1e-5)


@each_stored("results/reduce/result.json")
def test_a_stored_model_leaves_the_error_that_it_states(stored):
    without_mirror = re.sub(r"\[\[mirror]]\n(.+\n)+", "", Path("system.toml").read_text())
    steady = altomo.System(without_mirror, FORMER_SETTINGS)
    error_nm = altomo.budget(steady, model=stored).error_at_points_nm
    assert error_nm == pytest.approx(read(stored)["error_nm"], rel=0.01)


def fits_values(path, shape):
    """The float32 image that follows one block of header."""
    return np.fromfile(path, ">f4", count=np.prod(shape), offset=2880).reshape(shape)


@each_stored("nights/named/latest")
def test_a_published_model_gives_its_reconstructor_and_no_worse_a_control_matrix(stored):
    system, model = altomo.System("system.toml", FORMER_SETTINGS), stored / "model.json"
    matrix = altomo.reconstructor(system, model=model).reconstructor
    published = fits_values(stored / read(model)["reconstructor"], matrix.shape)
    assert np.linalg.norm(matrix - published) < 0.01 * np.linalg.norm(published)
    old = altomo.budget(system, matrix=stored / read(model)["control"])
    assert altomo.budget(system, model=model).error_nm < old.error_nm < old.uncorrected_nm


@each_way
@each_stored("nights/named", "nights/followed")
def test_a_journal_resumes(stored, way):
    assert_resumes(stored, way)


@each_stored("nights/preset")
def test_a_presets_journal_resumes_though_the_preset_be_reworded(stored):
    assert_resumes(stored, Call.by_command)


def assert_resumes(stored, way):
    call, manifest = Call(**read(stored / "call.json")), read(stored / "latest/model.json")
    journal = {path: path.read_bytes() for path in sorted(stored.glob("journal/window_*.json"))}
    # With other air than the release had, a window that was done again could not match the stored one.
    if "follow" in call.options:
        write_arrivals(call.arguments[0], call.options["follow"], SEED + 1, WINDOWS)
    else:
        write_record(call.arguments[0], call.arguments[1], SEED + 1)

    windows = way(call, str(stored))["windows"]

    earlier = [json.loads(content)["done"] for content in journal.values()]
    assert len(earlier) == WINDOWS // 2
    assert with_keys_of(earlier, windows[: len(earlier)]) == earlier
    assert [window["start_frame"] for window in windows] == [n * WINDOW_FRAMES for n in range(WINDOWS)]
    assert {path: path.read_bytes() for path in journal} == journal
    latest = read(stored / "latest/model.json")
    assert latest["version"] == windows[-1]["version"] >= manifest["version"]
    assert all(
        (stored / "latest" / latest[key]).exists() for key in manifest.keys() & {"reconstructor", "control"}
    )


@each_stored("nights/named")
def test_a_new_night_publishes_the_same_keys(stored):
    write_record("system.toml", "slopes.npy", SEED)
    Call(**read(stored / "call.json")).by_command("out")
    assert lost_keys(read(stored / "latest/model.json"), read(Path("out/latest/model.json"))) == set()


def unpickled(path):
    pickles = pickle.loads(lzma.decompress(path.read_bytes()))
    return {name: pickle.loads(content) for name, content in pickles.items()}


def assert_whole(value, absent=frozenset()):
    """Reads and shows every attribute, old or new, of a result and of all that it holds."""
    assert repr(value)
    if isinstance(value, list):
        for item in value:
            assert_whole(item)
    elif hasattr(value, "to_dict"):
        assert value.to_dict().keys() <= value._attributes().keys()
        for name in value._attributes().keys() - absent:
            assert_whole(getattr(value, name))


@each_stored("pickles.xz")
def test_pickled_results_are_whole(stored):
    write_record("system.toml", "slopes.npy", SEED)
    pickles = unpickled(stored)
    for folder in Path("results").iterdir():
        old, new = pickles[folder.name], Call(**read(folder / "call.json")).result()
        # Some calls give no solution, or only some of the arrays.
        absent = {name for name in new._attributes() if not hasattr(new, name)} - old.to_dict().keys()
        assert_whole(old, absent)
        assert "<" in old._repr_html_()
    model = pickles["reduce"]
    by_file = altomo.budget("system.toml", model="results/reduce/result.json")
    assert altomo.budget("system.toml", model=model).error_nm == pytest.approx(by_file.error_nm)
    assert (
        altomo.System("system.toml", profile=pickles["profile"]).to_dict()["atmosphere"]["r0_m"]
        == pickles["profile"].r0_m
    )


@each_stored("pickles.xz")
def test_pickled_systems_are_whole(stored):
    pickles, fresh = unpickled(stored), altomo.System("system.toml", {"science.remove": "tilt"})
    system, calibrated = pickles["system"], pickles["calibrated_system"]
    for name in ("measurements", "masks", "warnings"):
        np.testing.assert_equal(getattr(system, name), getattr(fresh, name))
    assert (repr(system), system.to_toml()) == (repr(fresh), fresh.to_toml())
    # Its influence functions and interaction matrix are nowhere but in the pickle.
    assert altomo.reconstructor(pickle.loads(pickle.dumps(calibrated))).control.shape == (
        16,
        fresh.measurements,
    )


@each_stored("nights/named")
def test_a_resumed_night_publishes_its_matrices_anew(stored):
    call, version = Call(**read(stored / "call.json")), read(stored / "latest/model.json")["version"]
    write_record(call.arguments[0], call.arguments[1], SEED)
    assert call.by_command(str(stored))["windows"][WINDOWS // 2]["version"] == version + 1
