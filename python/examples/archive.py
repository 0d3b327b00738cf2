"""One model for a whole archive: `python archive.py SCHEDULER SYSTEM FILE...`."""

import sys

from distributed import Client

import altomo
import altomo.dask

scheduler, system, *files = sys.argv[1:]
with Client(scheduler):
    profiles = list(filter(None, altomo.dask.map_files(altomo.profile, system, files)))

print(f"{len(profiles)} of {len(files)} files gave a profile.\n")
model = altomo.reduce(system, layers=2, profiles=profiles)
print(model)
