"""Whether `register` puts right a system file that misreads its data, by a dense calculation of the error.

    python python/tests/conventions.py [--systems 100] [--first 0] [--command PATH]

Each system has two to five lasers, a ground mirror in closed loop and a target off the axis. Its slopes and
its interaction matrix are stored in a random order, with random axes, signs and mask order. The matrix has a
random gain, and the file states a random delay.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from dense import Dense
from desk import INSTALLED, Desk, mirror, table
from observatory import Telescope, close_loop, random_layers, with_boiling

SECONDS = 4
TOLERANCE = 1.05


def turned(array, random):
    """One of the eight turns and mirror images of a square."""
    array = np.rot90(array, random.integers(4))
    return array.T if random.random() < 0.5 else array


def random_storage(telescope, random):
    """The matrix from a frame in the system file's own order to the frame as it is stored."""
    lit, stars = telescope.lit, len(telescope.stars)
    numbers = np.zeros(lit.shape, int)
    numbers[lit] = range(lit.sum())
    cells = np.eye(lit.sum())[turned(numbers, random)[lit]]
    axes = np.eye(2)[random.permutation(2)] * random.choice([-1, 1], 2)
    one = np.kron(axes, cells)
    if random.random() < 0.35:
        one = one[np.arange(len(one)).reshape(2, -1).T.ravel()]
    return np.kron(np.diag(np.where(random.random(stars) < 0.15, -1, 1)), one)


def observe(desk, seed):
    """Writes `true.toml`, `stated.toml` and the data. Gives the storage's matrix and the true delay."""
    random = np.random.default_rng(seed)
    count = random.choice([2, 3, 4, 5], p=[0.1, 0.3, 0.4, 0.2])
    places = random.uniform(15, 25) * np.exp(
        2j * np.pi * (np.arange(count) / count + random.integers(8) / 16)
    )
    telescope = Telescope(4.0, 8, np.c_[places.real, places.imag].tolist(), 500.0, random.uniform(0.03, 0.08))
    layers, r0 = random_layers(random, 4), random.uniform(0.1, 0.2)
    slopes = telescope.slopes(
        with_boiling(layers, random) if seed % 2 else layers, r0, int(SECONDS * telescope.rate), random
    )
    slopes += telescope.noise * random.normal(size=slopes.shape)
    interaction, delay = telescope.interaction(reach=np.inf), int(random.integers(1, 4))
    interaction -= interaction.mean(2, keepdims=True)
    slopes -= slopes.mean(-1, keepdims=True)
    residuals, commands = close_loop(slopes, interaction, delay, 0.6 / (delay + 0.5))
    interaction = interaction.reshape(-1, commands.shape[1])

    storage = random_storage(telescope, random)
    size = np.exp(random.uniform(np.log(0.5), np.log(2))) * random.choice([-1, 1], p=[0.2, 0.8])
    desk.save("y.npy", residuals.reshape(len(residuals), -1) @ storage.T)
    desk.save("commands.npy", commands)
    desk.save("stored.npy", size * storage @ interaction)
    desk.save("true.npy", interaction)
    target = random.uniform(8, 16) * np.exp(2j * np.pi * random.random())
    rest = table("[science]", directions_arcsec=[[target.real, target.imag]]) + mirror(
        9, pitch_m=0.5, coupling=0.3
    )
    loop = table("[loop]", commands="commands.npy", delay_frames=int(random.integers(6)))
    control = table("[control]", interaction="stored.npy", gain=0.4)
    desk.write("stated.toml", telescope.text() + rest + loop + control)
    air = {
        "r0_m": r0,
        "heights_m": [own.height for own in layers],
        "fractions": [own.fraction for own in layers],
    }
    control = table("[control]", interaction="true.npy", gain=0.4, delay_frames=delay)
    desk.write("true.toml", telescope.text(air) + rest + control)
    return storage, delay


def settled(desk, storage):
    """From open-loop slopes to the commands at which the law in `law/` settles on the true mirror."""
    control, interaction = desk.load("law/control.npy"), desk.load("law/interaction.npy")
    mistake = control @ (storage @ desk.load("true.npy") - interaction)
    return np.linalg.solve(np.eye(len(mistake)) - mistake, control @ storage)


def trial(command, seed):
    """The outcome, with the errors of the mended and of the stated system's matrix over the true system's."""
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(Path(folder), command)
        storage, delay = observe(desk, seed)
        done = desk.call("register stated.toml y.npy --out found")
        if done.returncode:
            return "undecided" if "cannot decide" in done.stderr else "refused", np.nan, np.nan, done.stderr
        true = desk.json("reconstructor true.toml --out law")["system"]
        dense = Dense(true, has_lag=False, points=400)
        least = dense.of_control(desk.load("law/control.npy"))
        if desk.json("profile found/system.toml y.npy --out profile")["verdict"] == "unusable":
            return "wrong", np.nan, np.nan, done.stderr
        law = desk.json("reconstructor found/system.toml --model profile/result.json --out law")
        mended = dense.of_control(settled(desk, storage)) / least
        is_built = desk.call("reconstructor stated.toml --out law").returncode == 0
        stated = dense.of_control(settled(desk, storage)) / least if is_built else np.inf
    is_timed = abs(law["system"]["control"]["delay_frames"] - delay) < 0.5
    return "right" if mended < TOLERANCE and is_timed else "wrong", mended, stated, done.stderr


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--command", help="in place of the installed one")
    asked = parser.parse_args()
    seeds = range(asked.first, asked.first + asked.systems)
    with ProcessPoolExecutor(2) as pool:
        trials = list(pool.map(partial(trial, (asked.command,) if asked.command else INSTALLED), seeds))
    for seed, (outcome, mended, stated, words) in zip(seeds, trials, strict=True):
        if outcome != "right":
            print(seed, outcome, f"{mended:.3f} from {stated:.3f}", words, sep="\n  ")
    outcomes, mended, stated, _ = map(np.array, zip(*trials, strict=True))
    print(*(f"{sum(outcomes == own)} {own}" for own in ("right", "undecided", "refused", "wrong")), sep=", ")
    print(f"error over the true system's: median {np.nanmedian(mended):.3f}, worst {np.nanmax(mended):.3f}")
    print(f"{sum(mended > stated)} worse than before; as stated, {sum(np.isinf(stated))} gave no matrix")


if __name__ == "__main__":
    main()
