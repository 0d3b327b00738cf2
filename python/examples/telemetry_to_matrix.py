"""From telemetry to a reconstructor that models only the layers that matter."""

import altomo

system = altomo.System("canary", {"telescope.zenith_angle_deg": 20})
slopes = altomo.simulate(system, frames=2000, no_solve=True).measurements

measured = altomo.profile(system, slopes)
tonight = altomo.System(system.to_toml(), profile=measured)
model = altomo.reduce(tonight, layers=range(1, 4), max_excess_nm=20)
print(measured, model, altomo.budget(tonight, model=model), sep="\n\n")

matrix = altomo.reconstructor(system, model=model).reconstructor
wavefronts_nm = slopes @ matrix.T
print(f"\n{len(wavefronts_nm)} wavefronts of {wavefronts_nm.std():.0f} nm rms")
