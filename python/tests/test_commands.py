import inspect
import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import altomo

COMMANDS = ["simulate", "solve", "profile", "budget", "reduce", "reconstructor", "run"]


def command_line(*words):
    words = [sys.executable, "-m", "altomo", *map(str, words)]
    return subprocess.run(words, capture_output=True, check=True, encoding="utf-8").stdout


def assert_attributes_match(value, document):
    if hasattr(value, "to_dict"):
        for key, item in document.items():
            assert_attributes_match(getattr(value, key), item)
    elif isinstance(value, list):
        assert not any(isinstance(item, int | float) for item in value), "numbers belong in arrays"
        for pair in zip(value, document, strict=True):
            assert_attributes_match(*pair)
    else:
        np.testing.assert_equal(value, document)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_function_does_what_its_command_does(command, slopes_file, tmp_path):
    data = [slopes_file] if command in ("solve", "profile", "run") else []
    options = {"reduce": {"layers": 1}, "run": {"layers": 2, "window": 300}}.get(command, {})
    flags = [f"--{name}={value}" for name, value in options.items()]
    if command == "solve":
        # The function gives the layers' arrays too, and its `plan` says how they were projected.
        flags.append(f"--out={tmp_path}")
    result = getattr(altomo, command)("canary", *data, threads=1, **options)
    document = json.loads(command_line(command, "canary", *data, *flags, "--threads=1", "--json"))
    assert result.to_dict() == document | {"files": {}}

    copy = pickle.loads(pickle.dumps(result))
    assert_attributes_match(copy, result.to_dict())
    assert str(copy) == repr(result)
    assert "<svg" in copy._repr_html_()
    assert "<html" not in copy._repr_html_()


@pytest.mark.parametrize("command", [*COMMANDS, "loop"])
def test_every_flag_is_a_keyword(command):
    flags = set(re.findall(r"^ +--([a-z-]+)", command_line(command, "-h"), re.MULTILINE))
    keywords = {name.replace("_", "-") for name in inspect.signature(getattr(altomo, command)).parameters}
    assert flags - keywords == {"set", "profile", "json"}


def test_the_table_is_the_commands():
    assert f"{altomo.budget('canary')}\n" == command_line("budget", "canary")


def test_optional_parts_are_attributes_too(mirrored):
    series = ([0, 5000, 9000], np.array([[0.5, 0.3, 0.2], [0.2, 0.2, 0.6]]))
    experiment = altomo.simulate("canary", alpha=[1, 10], realisations=2)
    choice = altomo.reduce("canary", layers=range(1, 3), compare=True, profiles=series, fix_height=0)
    errors = altomo.budget(mirrored, profiles=series, monte_carlo=4)
    for result in (experiment, choice, errors):
        assert_attributes_match(result, result.to_dict())
    assert [fit.alpha for fit in experiment.path] == [1, 10]
    assert [point.layers for point in choice.curve] == [1, 2]
    assert len(errors.rows) == 2
    assert "error_nm=" in repr(errors.rows[0])


def test_solve_repeats_a_simulation():
    experiment = altomo.simulate("canary", seed=np.int64(3))
    solution = altomo.solve("canary", experiment.measurements[0])
    nodes = solution.layer_grid.nodes
    assert solution.layers.shape == (1, len(solution.heights_m), nodes, nodes)
    np.testing.assert_allclose(solution.layers, experiment.layers, atol=1e-3)


def test_a_long_record_keeps_no_layers_unasked(slopes):
    solution = altomo.solve("canary", [slopes] * 4)
    assert solution.frames == 4 * len(slopes)
    with pytest.raises(AttributeError, match="arrays=True"):
        _ = solution.layers


def test_the_matrices_do_what_apply_does(mirrored, slopes):
    matrices, applied = altomo.reconstructor(mirrored), altomo.reconstructor(mirrored, apply=slopes[:5])
    np.testing.assert_allclose(slopes[:5] @ matrices.reconstructor.T, applied.wavefronts, atol=1e-4)
    np.testing.assert_allclose(slopes[:5] @ matrices.control.T, applied.commands, atol=1e-4)
    assert matrices.science_mask.sum() == matrices.points
    assert [mask.sum() for mask in matrices.mirror_masks] == list(matrices.actuators)


def test_out_gets_the_commands_files(tmp_path):
    result = altomo.reconstructor("canary", out=tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / "reconstructor.npy"), result.reconstructor)
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_dict()
    assert not hasattr(altomo.reconstructor("canary", out=tmp_path, fits=True, arrays=False), "reconstructor")
    assert (tmp_path / "reconstructor.fits").exists()


def test_run_follows_a_folder_and_tells_of_each_window(slopes_file):
    lines = []
    night = altomo.run(
        "canary", follow=slopes_file.parent, stop_when_idle=0, layers=2, window="2s", listener=lines.append
    )
    assert [window.start_frame for window in night.windows] == [0, 300]
    assert len(lines) == 2
    assert altomo.budget("canary", model=night.windows[-1].model).error_nm > 0


def test_a_list_of_measured_profiles_brings_their_dead_values(slopes):
    spoiled = slopes.copy()
    spoiled[:, [3, 39]] = 0
    measured = [altomo.profile("canary", frames) for frames in (slopes, spoiled)]
    assert altomo.reduce("canary", layers=2, profiles=measured).dead_values.tolist() == [[3, 4], [39, 40]]
