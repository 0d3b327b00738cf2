"""A folder in which the command is run as a user runs it."""

import json
import shlex
import subprocess
import sys

import numpy as np

INSTALLED = (sys.executable, "-m", "altomo")


def table(name, **keys):
    """One table of a system file."""
    return f"{name}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def ring(radius_arcsec, **keys):
    """Four stars around the axis."""
    places = [(radius_arcsec, 0), (0, radius_arcsec), (-radius_arcsec, 0), (0, -radius_arcsec)]
    return "".join(table("[[star]]", x_arcsec=x, y_arcsec=y, **keys) for x, y in places)


def mirror(actuators, **keys):
    """A mirror with every actuator of its grid."""
    mask = np.ones((actuators, actuators), int).tolist()
    return table("[[mirror]]", actuators=actuators, mask=mask, **keys)


class Desk:
    def __init__(self, folder, command=INSTALLED):
        self.folder, self.command = folder, command

    def call(self, line):
        words = [*self.command, *shlex.split(line)]
        return subprocess.run(words, cwd=self.folder, capture_output=True, text=True)

    def json(self, line):
        done = self.call(f"{line} --json")
        assert done.returncode == 0, f"{line}: {done.stderr}"
        return json.loads(done.stdout)

    def refusal(self, line):
        done = self.call(line)
        assert (done.returncode, done.stdout) == (2, ""), f"{line}: {done.stderr}"
        return done.stderr

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def save(self, name, array):
        np.save(self.folder / name, array)

    def load(self, name):
        return np.load(self.folder / name)

    def control(self, line):
        """The control matrix that `reconstructor` writes, given the rest of its command line."""
        self.json(f"reconstructor {line} --out law")
        return self.load("law/control.npy")
