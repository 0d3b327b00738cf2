"""Records what the installed altomo writes, in a new folder named by its version.

In an environment that holds the release's wheel with the extra `dask`, from `python/tests`:

    python -m releases.record
"""

import contextlib
import dataclasses
import json
import lzma
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np

import altomo

from .calls import Call, command_line
from .interface import interface
from .telemetry import WINDOW_FRAMES, WINDOWS, write_arrivals, write_record

# Stands for the folder in which the files were made.
PLACEHOLDER = "/recorded"
SEED = 1

SYSTEM = """\
[telescope]
diameter_m = 4
zenith_angle_deg = 20

[atmosphere]
r0_m = 0.15
heights_m = [0, 4000, 9000]
fractions = [0.5, 0.2, 0.3]

[sensor]
kind = "slopes"
samples = 5
noise_arcsec = 0.05
frame_rate_hz = 100

[[mirror]]
height_m = 0
actuators = 4

[[star]]
x_arcsec = 20
y_arcsec = 0
altitude_m = 90000

[[star]]
x_arcsec = -10
y_arcsec = 17
altitude_m = 90000

[[star]]
x_arcsec = -10
y_arcsec = -17
"""
SERIES = "time,0,4000,9000\n1,0.5,0.2,0.3\n2,0.3,0.3,0.4\n"

_NIGHT = {"layers": 2, "window": WINDOW_FRAMES}
# Options are chosen to bring out the keys that are not always there.
CALLS = {
    "simulate": Call("simulate", ["system.toml"], {"alpha": [1, 10], "realisations": 2}),
    "simulate_only": Call("simulate", ["system.toml"], {"no_solve": True}),
    "solve": Call("solve", ["system.toml", "frame.npy"], {"alpha": [1, 10]}),
    "profile": Call("profile", ["system.toml", "slopes.npy"], {"dome": True}),
    "budget": Call("budget", ["system.toml"], {"profiles": "series.csv", "monte_carlo": 8}),
    "reduce": Call("reduce", ["system.toml"], {"layers": 2}),
    "reduce_series": Call(
        "reduce", ["system.toml"], {"max_excess_nm": 20, "profiles": "series.csv", "compare": True}
    ),
    "reconstructor": Call("reconstructor", ["system.toml"]),
    "apply": Call("reconstructor", ["system.toml"], {"apply": "frame.npy"}),
    "run": Call("run", ["system.toml", "slopes.npy"], _NIGHT),
}
NIGHTS = {
    "named": Call("run", ["system.toml", "slopes.npy"], {**_NIGHT, "reconstructor": True}),
    "followed": Call("run", ["system.toml"], {**_NIGHT, "follow": "incoming", "stop_when_idle": 0}),
    "preset": Call("run", ["kapa", "slopes.npy"], _NIGHT),
}


def main() -> None:
    release = Path(__file__).resolve().parent / altomo.__version__
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        for name, call in CALLS.items():
            _record_result(Path("results", name), call)
        _record_pickles()
        for name, call in NIGHTS.items():
            _record_half_night(Path("nights", name), call)
        Path("slopes.npy").unlink()
        shutil.rmtree("incoming")
        Path("init.json").write_text(command_line("init", "--json"), encoding="utf-8")
        Path("init_preset.json").write_text(command_line("init", "canary", "--json"), encoding="utf-8")
        Path("interface.txt").write_text("\n".join(sorted(interface())) + "\n", encoding="utf-8")
        for path in Path().rglob("*.json"):
            path.write_bytes(_without_folder(path.read_bytes()))
        shutil.copytree(".", release)


def _write_inputs() -> None:
    Path("system.toml").write_text(SYSTEM, encoding="utf-8")
    Path("series.csv").write_text(SERIES, encoding="utf-8")
    Path("echoed.toml").write_text(altomo.System("system.toml").to_toml(), encoding="utf-8")
    np.save("frame.npy", altomo.simulate("system.toml", no_solve=True).measurements)
    write_record("system.toml", "slopes.npy", SEED)


def _record_result(out: Path, call: Call) -> None:
    call.by_command(str(out))
    _close(out, call, kept={"result.json", "profile.csv"})


def _record_half_night(out: Path, call: Call) -> None:
    system = call.arguments[0]
    if "follow" in call.options:
        write_arrivals(system, call.options["follow"], SEED, WINDOWS // 2)
    else:
        write_record(system, call.arguments[1], SEED)
    call.by_command(str(out))
    # What a kill would have left, provided that the later windows published nothing.
    for path in sorted(out.glob("journal/window_*.json"))[WINDOWS // 2 :]:
        path.unlink()
    published = json.loads((out / "latest/model.json").read_bytes())["start_frame"]
    assert published < WINDOWS // 2 * WINDOW_FRAMES, "the model changed late in the night; try another seed"
    _close(out, call, kept={"journal", "latest"})


def _close(out: Path, call: Call, kept: set[str]) -> None:
    """Notes the call and the names of its files, and removes those that no later call reads."""
    names = sorted(path.name for path in out.iterdir())
    for path in (out / name for name in names if name not in kept):
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    (out / "call.json").write_text(json.dumps(dataclasses.asdict(call)) + "\n", encoding="utf-8")
    (out / "files.txt").write_text("\n".join(names) + "\n", encoding="utf-8")


def _record_pickles() -> None:
    """All in one compressed file, since each result holds a report much like the others'."""
    objects: dict[str, object] = {name: call.result() for name, call in CALLS.items()}
    objects["system"] = system = altomo.System("system.toml")
    np.savez(
        "calibration.npz",
        shapes=np.eye(16, dtype=np.uint8).reshape(16, 4, 4),
        poke=np.ones((system.measurements, 16), np.uint8),
    )
    mirror = {"mask": np.ones((4, 4)), "influence": "calibration.npz[shapes]"}
    loop = {"commands": "[commands]", "interaction": "calibration.npz[poke]", "delay_frames": 1}
    objects["calibrated_system"] = altomo.System("system.toml", {"mirror.1": mirror, "loop": loop})
    pickles = {name: _without_folder(pickle.dumps(item)) for name, item in objects.items()}
    Path("pickles.xz").write_bytes(lzma.compress(pickle.dumps(pickles)))
    Path("calibration.npz").unlink()


def _without_folder(content: bytes) -> bytes:
    """The placeholder is padded to the folder's length, since a pickle states the lengths of its strings."""
    folder = bytes(Path.cwd())
    return content.replace(folder, PLACEHOLDER.encode().ljust(len(folder), b"_"))


if __name__ == "__main__":
    main()
