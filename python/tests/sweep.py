"""Random small systems, through the command and through a dense calculation: sweep.py ALTOMO FIRST END.

It prints, for each seed from FIRST to before END, each stated error over the dense one, and then a summary.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from dense import Dense
from desk import Desk, mirror, table


def random_mirror(random, folder, number, diameter, across, reach_arcsec):
    range_m = [0, 9000, 4000][number]
    actuators = int(random.integers(across - 1, across + 3)) if number == 0 else int(random.integers(5, 8))
    pitch = (diameter + 2 * range_m * reach_arcsec * np.pi / 648000) / (actuators - 1)
    keys = {"range_m": range_m, "pitch_m": pitch, "coupling": random.uniform(0.15, 0.4)}
    if random.random() < 0.3:
        cosines = np.cos(np.pi * np.outer(np.arange(actuators) + 0.5, np.arange(actuators - 2)) / actuators)
        modes = np.kron(cosines, cosines)[:, 1:]
        np.save(folder / f"modes{number}.npy", modes * 10 ** random.uniform(-1, 1, modes.shape[1]))
        keys["modes"] = f"modes{number}.npy"
    return mirror(actuators, **keys)


def random_system(seed, folder):
    random = np.random.default_rng(seed)
    across, layers, stars = (int(random.integers(*limits)) for limits in [(5, 8), (2, 4), (2, 5)])
    diameter, radius = across * random.uniform(0.35, 0.6), random.uniform(8, 25)
    heights = [0, *sorted(random.choice([3000, 6000, 10000], layers - 1, replace=False).tolist())]
    directions = random.uniform(-0.5, 0.5, (random.integers(1, 4), 2)) * radius
    text = table(
        "[telescope]",
        diameter_m=diameter,
        obscuration=float(random.choice([0, 0.14, 0.3])),
        zenith_angle_deg=float(random.choice([0, 30, 45])),
    )
    text += table(
        "[atmosphere]",
        r0_m=random.uniform(0.1, 0.2),
        outer_scale_m=float(random.choice([15, 25, 50])),
        heights_m=heights,
        fractions=random.dirichlet([6] + [3] * (layers - 1)).tolist(),
        wind_speeds_m_s=random.uniform(5, 25, layers).tolist(),
        wind_directions_deg=random.uniform(0, 360, layers).tolist(),
    )
    text += table("[model]", heights_m=heights) + table("[science]", directions_arcsec=directions.tolist())
    text += table(
        "[sensor]", kind="slopes", samples=across, noise_arcsec=random.uniform(0.02, 0.1), frame_rate_hz=250
    )
    has_lasers = random.random() < 0.6
    for place in radius * np.exp(2j * np.pi * (np.arange(stars) / stars + random.random())):
        text += table(
            "[[star]]", x_arcsec=place.real, y_arcsec=place.imag, **{"altitude_m": 9e4} if has_lasers else {}
        )
    for x, y in random.uniform(-radius, radius, (random.integers(3) * has_lasers, 2)):
        text += table("[[star]]", x_arcsec=x, y_arcsec=y, samples=1, noise_arcsec=random.uniform(0.002, 0.02))
    mirrors = int(random.integers(4))
    text += "".join(random_mirror(random, folder, own, diameter, across, radius) for own in range(mirrors))
    if mirrors and random.random() < 0.5:
        text += table(
            "[control]", gain=random.uniform(0.6, 1), delay_frames=float(random.choice([1, 1.5, 2]))
        )
    (folder / "system.toml").write_text(text)


def ratios(desk, seed):
    """Each stated error over the dense one. `best` is the matrix's over the least that its mirrors allow."""
    random_system(seed, desk.folder)
    budget = desk.json("budget system.toml")
    dense = Dense(budget["system"])
    reduced = desk.json("reduce system.toml --layers 2 --out reduced")
    desk.json(f"simulate system.toml --frames 750 --seed {seed} --no-solve --out sky")
    night = "run system.toml sky/measurements.npy --layers 2 --window 750 --reconstructor --out night"
    window = desk.json(night)["windows"][0]
    found = {"quick": desk.json("budget system.toml --quick")["error_nm"] / budget["error_nm"]}
    if not budget["system"].get("mirror"):
        return found | without_mirrors(dense, budget, reduced, window)

    instant = Dense(budget["system"], has_lag=False) if "control" in budget["system"] else dense
    own = desk.control("system.toml")
    found["budget"] = budget["error_nm"] / dense.of_control(own)
    found["best"] = instant.of_control(own) / instant.least_error()
    of_model = desk.control("system.toml --model reduced/result.json")
    found["reduce"] = reduced["error_nm"] / dense.of_control(of_model)
    if window["is_published"]:
        published = fits.getdata(desk.folder / "night/latest/control_000001.fits")
        found["run"] = window["running_error_nm"] / dense.of_control(published, window["profile"])
    return found


def without_mirrors(dense, budget, reduced, window):
    """The written matrix is at a few points only, so each model's estimate is worked out densely too."""

    def error(model, truth=None):
        system = dense.system | {"atmosphere": dense.system["atmosphere"] | {"heights_m": model["heights_m"]}}
        system["atmosphere"] |= {
            key: [0] * len(model["heights_m"]) for key in ("wind_speeds_m_s", "wind_directions_deg")
        }
        weakened = model | {"r0_m": model["r0_m"] * model["regularisation"] ** 0.6}
        return dense.errors(Dense(system).best_estimates(air=weakened), truth)[1]

    found = {
        "budget": budget["error_nm"] / dense.least_error(),
        "reduce": reduced["error_nm"] / error(reduced),
    }
    if window["is_published"]:
        found["run"] = window["running_error_nm"] / error(window["model"], window["profile"])
    return found


def main():
    rows = []
    for seed in range(int(sys.argv[2]), int(sys.argv[3])):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(ratios(Desk(Path(folder), [Path(sys.argv[1]).resolve()]), seed))
        print(seed, " ".join(f"{key} {value:.4f}" for key, value in sorted(rows[-1].items())), flush=True)
    for key in ("budget", "reduce", "run", "best", "quick"):
        values = [row[key] for row in rows if key in row]
        print(f"{key}: {len(values)} systems, from {min(values):.4f} to {max(values):.4f}")


if __name__ == "__main__":
    main()
