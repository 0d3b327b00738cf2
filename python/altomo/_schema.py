"""The keys of each result. Generated from the Rust types: do not edit.

To rewrite: UPDATE_EXPECT=1 cargo test --release -p altomo --test python_classes
"""

from typing import Any, Literal

from ._record import Integers, Record
from ._values import Floats


class Outcome(Record):
    """A command's result, with its warnings and its provenance.

    In Rust it dereferences to the result, displays as a short table, and serialises as the command's JSON.
    """

    format: int
    """The version of the JSON document."""
    warnings: list[str]
    """What the user should know before trusting the result."""
    plan: list[dict[str, str]]
    """The numerical `form` that each `task` was done in."""
    files: dict[str, Any] | None
    """The files that altomo has written in the output folder, which a later result may replace."""
    settings: dict[str, Any]
    """The options, with every default filled in."""
    system: dict[str, Any]
    """The system file, with every default filled in."""
    data_scales: Floats | None
    """Each star's scale, if the data's own were used in place of the system file's."""


class Fit(Record):
    """The answer for one `alpha`."""

    alpha: float
    """The weight of the prior."""
    fractions: Floats
    """Each candidate layer's fraction."""
    objective: float
    """The paper's objective `G`."""
    gap: float
    """The objective exceeds the minimum by at most this share of itself."""
    iterations: int
    """Outer iterations made."""
    converged: bool
    """Whether the gap is within the tolerance."""
    status: str | None
    """Why the solver stopped: `converged`, `iteration_limit` or `stalled`."""


class LayerGrid(Record):
    """A square lattice in the plane of the layers, with the telescope's axis at zero."""

    origin_m: Floats
    """The x and y of the first node."""
    pitch_m: float
    """The distance between nodes."""
    nodes: int
    """Nodes along each side."""


class JointEstimate(Fit):
    """The layers' fractions, and how near the minimum they are."""

    heights_m: Floats
    """The candidate layers' heights."""
    path: list[Fit]
    """The answer for each `alpha`, if there were several."""
    frames: int
    """Frames that share the fractions."""
    layer_grid: LayerGrid
    """Where the nodes of the array `layers` are. It is indexed by frame, layer, y and x, and is in nm."""


class RadialScore(Record):
    """The scores at one distance from the axis."""

    radius_arcsec: float
    """The distance from the axis."""
    strehl: float
    """The mean Strehl ratio."""
    relative_error: float
    """The mean relative error."""


class Scores(Record):
    """Estimates against the truth, as means over frames and realisations."""

    strehl_centre: float
    """The Strehl ratio in the direction nearest the axis."""
    strehl_mean: float
    """The weighted mean Strehl ratio over the field."""
    strehl_mean_error: float | None
    """The standard error of that mean, given several realisations."""
    relative_error: float
    """The weighted mean of `|estimate - truth| / |truth|`."""
    relative_error_centre: float
    """The relative error in the direction nearest the axis."""
    relative_error_paper: float
    """The paper's measure, `(|truth| - |estimate|) / |truth|`, which a wrong estimate can make zero."""
    error_nm: float
    """The weighted rms of the residual over the field."""
    strehl: Floats
    """The Strehl ratio in each direction."""
    radial: list[RadialScore]
    """Means over the directions at each distance from the axis."""


class Simulation(JointEstimate, Scores):
    """A simulated experiment."""

    path_scores: list[Scores]
    """The scores for each `alpha`, if there were several."""
    realisations: int
    """Realisations drawn."""
    measurements_shape: tuple[int, int]
    """The shape of the array `measurements`: every realisation's frames, as a data file holds them."""


class GoodnessOfFit(Record):
    """How well a profile describes the data."""

    reduced_chi_square: float
    """The squared residual over what the scatter between parts of the record explains: near 1 if all."""
    misfit: float
    """The rms relative error of the covariance beyond that scatter."""
    is_poor: bool
    """Whether both are large, in a record that is long enough to tell."""


class Winds(Record):
    """How each layer moves, as far as that is known."""

    wind_speeds_m_s: Floats | None
    """The speed of each layer's mean wind, across the pupil."""
    wind_directions_deg: Floats | None
    """Where each wind blows towards, from x towards y."""
    wind_spreads_m_s: Floats | None
    """The standard deviation of the wind along each axis, with whatever is not known of it."""
    decay_rates_per_s: Floats | None
    """Boiling: the layer's correlation falls as `exp(-rate * time)`."""


class Finding(Record):
    """Something that the user should know."""

    code: str
    """The kind of finding, such as `interaction_gain`."""
    severity: Literal["good", "doubtful", "unusable"]
    """The best verdict that the finding allows."""
    star: int | None
    """The star that the finding is about, counted from 1, if it is about one."""
    message: str
    """The finding in words, for the user."""
    fix: list[str]
    """Overrides of the system file, such as `star.2.axes=-x,-y`, that fix the cause."""
    value: float | None
    """The figure that was tested, if there is one."""
    limit: float | None
    """The largest `value` that a good profile may have."""


class Profile(Winds):
    """A measured profile, at 500 nm and at zenith. As JSON it serves as a `--model` or a `--profile`."""

    verdict: Literal["good", "doubtful", "unusable"]
    """How far the profile can be trusted."""
    findings: list[Finding]
    """What the user should know, the most severe first."""
    heights_m: Floats
    """The heights that were given, or each bin's mean height. Turbulence that is too high to resolve is a
    last layer, at a nominal height.
    """
    fractions: Floats
    """Each layer's share of the turbulence."""
    fraction_errors: Floats
    """The error bar of each fraction. The truth is within two error bars about nine times in ten."""
    cn2dh: Floats
    """Each layer's integral of Cn², in m^(1/3)."""
    height_errors_m: Floats | None
    """With `wind`: each height's error bar."""
    wind_errors_m_s: Floats | None
    """With `wind`: the error bar of each wind, as a vector."""
    coherence_time_ms: float | None
    """With `wind`, if any was found: the coherence time, for this r0 and these winds."""
    wind_lags_frames: Integers | None
    """With `wind`: the ages of the frames that were compared."""
    interaction_gain: float | None
    """In closed loop, if the data can tell: the true response of the sensors to the mirrors, over the
    interaction matrix's.
    """
    interaction_gain_error: float | None
    """The error bar of `interaction_gain`."""
    delay_frames: float | None
    """In closed loop, if the data can tell: the frames from a recorded command to the measurement that
    sees it.
    """
    delay_frames_error: float | None
    """The error bar of `delay_frames`."""
    r0_m: float
    """The Fried parameter."""
    r0_error_m: float
    """The error bar of `r0_m`. It does not include any error in the sensors' `scale`."""
    seeing_arcsec: float
    """The seeing, `0.98 λ / r0`."""
    isoplanatic_angle_arcsec: float | None
    """The isoplanatic angle; `None` if all the turbulence is at the ground."""
    isoplanatic_angle_error_arcsec: float | None
    """The error bar of the isoplanatic angle."""
    outer_scale_m: float
    """The outer scale: the system's, unless it was fitted."""
    outer_scale_error_factor: float | None
    """The error bar of a fitted outer scale, as a factor either way."""
    ground_outer_scale_m: float | None
    """The ground layer's own outer scale, if the data show that it differs."""
    unresolved_fraction: float
    """The fraction of the turbulence that is too high for the guide stars to resolve."""
    unresolved_height_error_m: float | None
    """The error bar of the height that is assigned to the unresolved turbulence."""
    resolved_up_to_m: float | None
    """The height above which the guide stars resolve no layers."""
    resolution_m: float | None
    """The least difference in height that the stars resolve."""
    bin_m: float | None
    """The width of the bins, if the heights were not given."""
    ambiguous_heights_m: Floats
    """Given heights that the stars cannot tell from others."""
    dome_cn2dh: float
    """Turbulence inside the dome, if it was fitted, in m^(1/3). It is no part of the profile."""
    noise: Floats
    """Each sensor's noise, in nm or arcsec. One that took no part keeps the system's."""
    gains: Floats
    """Each sensor's gain, relative to the others'."""
    lags_frames: Integers
    """By how many frames each sensor is behind the others."""
    frames: int
    """Frames used."""
    dropped_frames: int
    """Frames left out, because a sensor gave nothing in them."""
    rejected_frames: int
    """Frames left out as outlying, dark, repeated or inconsistent, or for want of their commands."""
    rejected_values: int
    """Values of the frames used that were left out as missing or as outliers."""
    excluded_stars: Integers
    """Stars left out as faulty, counted from 1."""
    dead_values: Integers
    """Half-open ranges of the measurements that were left out. A matrix made from this profile ignores
    them.
    """
    frame_values: int | None
    """The number of measurements in a frame. A journal of release 0.1 does not say."""
    unfitted_stars: Integers
    """Stars whose noise and gain were not fitted, counted from 1. The excluded ones are among them."""
    dead_subapertures: int
    """Subapertures or points left out, because they never changed or were often missing."""
    goodness_of_fit: GoodnessOfFit
    """How well the model describes the data."""
    better_convention: str | None
    """A convention for the data that fits far better than the system file's. It is never applied."""
    mends: list[str]
    """Overrides of the system file, such as `star.2.axes=-x,-y`, that fix what the findings name."""
    scoring_converged: bool
    """Whether the fit reached the greatest likelihood."""
    scoring_status: str | None
    """Why the fit stopped: `converged`, `iteration_limit` or `stalled`. A journal of release 0.1 does not
    say.
    """


class Placement(Record):
    """The registration of a grid on the pupil, in the keys of the system file. An error bar is `None` if
    nothing was fitted.
    """

    flip: str | None
    """The axis that is reversed, before the rotation."""
    rotation_deg: float
    """The rotation."""
    rotation_deg_error: float | None
    """The error bar of `rotation_deg`."""
    shift_m: Floats
    """The shift."""
    shift_m_error: Floats | None
    """The error bar of `shift_m`."""
    magnification: float
    """The grid's size over its nominal size along its own x. A mirror's nominal size is the stated one."""
    magnification_error: float | None
    """The error bar of `magnification`."""
    anamorphosis: float
    """The pitch along the grid's own y over that along its x. It is as stated unless the data show a
    significant difference.
    """
    anamorphosis_error: float | None
    """The error bar of `anamorphosis`."""


class SensorRegistration(Placement):
    """One star's sensor."""

    moved_samples: float
    """The largest distance of a subaperture from where the system file had it, in subapertures."""


class MirrorRegistration(Placement):
    """One mirror."""

    pitch_m: float
    """The actuators' spacing along its own x."""
    scale: float
    """Nanometres of path for a unit of command."""
    coupling: float | None
    """The coupling, unless the shapes are measured."""
    explained: float
    """The share of the interaction matrix's power that these keys explain. Under 0.7 they are not used."""
    moved_pitches: float
    """The largest distance of an actuator from where the system file had it, in pitches."""


class Registration(Record):
    """A system's calibration."""

    sensors: list[SensorRegistration]
    """One for each star. Those that were not fitted are as stated, and have no error bars."""
    mirrors: list[MirrorRegistration]
    """One for each mirror, if there was an interaction matrix."""
    reference_star: int | None
    """The first star whose sensor stays where it is, counted from 1, if the sensors were placed."""
    field_rotation_deg: float
    """The rotation of the stars against the sensors. It is as stated unless the data show a significant
    difference.
    """
    field_rotation_deg_error: float | None
    """The error bar of `field_rotation_deg`, if that was fitted."""
    interaction_gain: float | None
    """In closed loop, if the data can tell: what the mirrors do, over what the interaction matrix's file
    says.
    """
    interaction_gain_error: float | None
    """The error bar of `interaction_gain`."""
    delay_frames: float | None
    """In closed loop, if the data can tell: the frames from a recorded command to the measurement that
    sees it.
    """
    delay_frames_error: float | None
    """The error bar of `delay_frames`."""
    findings: list[Finding]
    """What was corrected and what is uncertain, with the findings of the corrected system's profile. The
    most severe is first.
    """
    mends: list[str]
    """The overrides that correct the system file. There are none for what agrees with it within the error
    bars.
    """
    toml: str
    """The system file with those overrides written in."""
    profile: Profile | None
    """The telemetry's profile by the corrected system."""
    notes: list[str]
    """What the data cannot tell."""


class Terms(Record):
    """Parts of an error, which add in quadrature. A negative one lessens the error, and its square is
    taken off.
    """

    noise_nm: float
    """The sensors' noise, through the best possible reconstructor."""
    unseen_nm: float
    """What the stars cannot see: the rest of that reconstructor's error."""
    model_nm: float
    """What the model costs beyond that; or a given matrix, beyond the best for these mirrors."""
    mirror_fit_nm: float | None
    """What fitting the mirrors adds, if there are any."""
    geometry_nm: float | None
    """With a true system: what it adds that the sensors and the mirrors are not where the matrix has them."""


class Breakdown(Record):
    """The error terms over the whole pupil, which add in quadrature.

    A negative term lessens the error, as a wind can, and its square is subtracted.
    """

    fitting_nm: float
    """Fitting: what the mirrors leave when the wavefront is known exactly."""
    aliasing_nm: float
    """Aliasing: turbulence above the sensors' Nyquist frequency, which they report as lower frequencies."""
    tomography_nm: float
    """Tomography: the turbulence below that frequency which the guide stars do not determine."""
    noise_nm: float
    """The sensors' noise and the sodium's focus, through the loop's filter."""
    lag_nm: float
    """Servo lag: what the wind adds during the delay of the loop and its filter."""
    model_nm: float
    """What a model, a wrong geometry or a given matrix leaves beyond the true atmosphere's own matrix."""


class Row(Record):
    """One profile of a series."""

    label: str
    """The row's time, or whatever else the file calls it."""
    r0_m: float
    """The row's r0, or the system's if the file has only fractions."""
    error_nm: float
    """The weighted rms error over the field."""
    strehl: float | None
    """The field's mean Maréchal Strehl ratio."""
    refit_error_nm: float | None
    """The error with layers chosen for this row alone, where `reduce` has refitted it."""


class Percentiles(Record):
    """Percentiles of the rows' errors or Strehl ratios."""

    p10: float
    """The lowest tenth are below this."""
    p25: float
    """The lower quartile."""
    p50: float
    """The median."""
    p75: float
    """The upper quartile."""
    p90: float
    """The highest tenth are above this."""


class HistoryChoice(Record):
    """What a loop leaves with some frames, and what they cost."""

    history_frames: list[int]
    """The value for `control.history_frames`. It is empty for the matrix that does not predict."""
    error_nm: float
    """The field's rms error over the whole pupil, lag included."""
    variance_gain: float
    """The share by which its variance is below that with no prediction."""
    columns: int
    """The matrix's columns. A real-time computer's work is in proportion."""


class Images(Record):
    """The figures of the long-exposure images: for each direction, at each wavelength."""

    wavelengths_nm: Floats
    """The images' wavelengths."""
    psf_strehl: Floats
    """The Strehl ratio: the image's peak over the diffraction-limited peak."""
    fwhm_mas: Floats
    """The full width at half maximum."""
    ensquared_energy: Floats
    """The share of the light in a square of `ensquared_mas`."""
    ensquared_mas: float
    """The side of the square of `ensquared_energy`."""
    field_energy: Floats
    """The share of the light in the whole of an image of the array `psf`, whose pixels sum to one."""
    pixel_mas: float
    """The side of a pixel of the array `psf`."""


class Budget(Images):
    """The expected error of a controller over the whole pupil. With a series, it is that under the mean
    profile.

    With `[control]` it is the loop's. Without, it is of one instant.
    """

    errors_nm: Floats
    """The rms error in each science direction."""
    error_nm: float
    """The weighted rms of `errors_nm` over the field."""
    uncertainty_nm: float | None
    """The standard error of `error_nm`, if it comes from Monte Carlo."""
    profile_uncertainty_nm: float | None
    """The error bar that a measured profile's own error bars give `error_nm`."""
    is_approximate: bool
    """Whether the figures are the Fourier model's quick estimate."""
    includes_tilt: bool
    """Whether tip and tilt count, in the errors and in the images."""
    extra_error_nm: float | None
    """The system's extra error. It is in the Strehl ratios and the images, but in no other error."""
    uncorrected_nm: float
    """The rms wavefront with no correction: over the whole pupil in a loop, and otherwise at the science
    points.
    """
    strehl: Floats
    """The Maréchal Strehl ratio in each direction."""
    strehl_mean: float
    """The weighted mean of `strehl` over the field."""
    breakdown: Breakdown | None
    """The error terms over the continuous pupil, as rms over the field."""
    breakdown_uncertainty: Breakdown | None
    """The standard error of each term but the model's, if they come from Monte Carlo."""
    breakdowns: list[Breakdown]
    """The error terms in each direction."""
    whole_nm: float | None
    """The total of the error terms, which equals `error_nm`."""
    errors_at_points_nm: Floats | None
    """The matrix's error in each direction at the science points alone, with no servo lag unless it
    predicts.
    """
    error_at_points_nm: float | None
    """The weighted rms of `errors_at_points_nm` over the field."""
    terms: Terms
    """The terms of `error_at_points_nm`."""
    heights_m: Floats
    """The true layers' heights."""
    fractions: Floats
    """The true layers' fractions."""
    errors_by_height_nm: Floats
    """The error that each true layer leaves. With the propagated noise, they add in quadrature as `terms`
    do.
    """
    rows: list[Row]
    """Each profile of a series."""
    percentiles_nm: Percentiles | None
    """Percentiles of the rows' errors."""
    strehl_percentiles: Percentiles | None
    """Percentiles of the rows' Strehl ratios."""
    history: list[HistoryChoice]
    """With `history`: the loop with no prediction, and then with each number of frames."""
    notes: list[str]
    """What the error does not include."""


class Flaws(Record):
    """The stars and measurements that a profile found faulty, and that a matrix must leave out."""

    excluded_stars: Integers
    """Stars left out as faulty, counted from 1."""
    dead_values: Integers
    """Half-open ranges of the measurements that are left out. Each sensor's are all x and then all y, row
    by row.
    """
    frame_values: int | None
    """The number of measurements in a frame of the instrument that was measured."""


class Choice(Winds, Flaws):
    """A few layers, and the error that they leave. As JSON it serves as a `--model`."""

    method: str
    """The method that chose the layers."""
    layers: int
    """The number of layers that was asked for. A simple profile may need fewer."""
    heights_m: Floats
    """The layers' heights above the telescope, at zenith."""
    fractions: Floats
    """Each layer's fraction of the turbulence."""
    r0_m: float
    """The r0 to assume."""
    outer_scale_m: float
    """The outer scale to assume."""
    noise: Floats
    """Each sensor's noise, in nm or arcsec."""
    gains: Floats
    """Each sensor's gain, if they were measured. A matrix allows for them."""
    regularisation: float
    """The factor on the noise's variance in the reconstructor."""
    verdict: Literal["doubtful"] | None
    """The profile's verdict, if it is "doubtful"."""
    strehl_mean: float | None
    """The field's mean Maréchal Strehl ratio for `error_nm`. A journal of release 0.1 has none."""
    error_nm: float
    """The weighted rms error over the field and the whole pupil, of the controller that these layers give."""
    full_error_nm: float
    """The error of the controller whose model has every true layer."""
    excess_nm: float
    """The difference in quadrature between `error_nm` and `full_error_nm`."""
    uncertainty_nm: float | None
    """The uncertainty of `error_nm`, where it comes from Monte Carlo."""
    speed_up: float
    """How much cheaper a gradient iteration is than with every true layer, by the paper's formula. For the
    Kalman filter it is the measured ratio of the frames' times.
    """
    frame_time_us: float | None
    """For the Kalman filter with mirrors: the median time from a frame to its commands, on one core of
    this machine.
    """
    search_status: str | None
    """Why the search's last descent stopped, if there was a search: `converged`, `iteration_limit` or
    `stalled`.
    """


class Reduction(Choice):
    """The chosen layers."""

    curve: list[Choice]
    """The answer for each number of layers in a range."""
    comparison: list[Choice]
    """The other methods' answers, for each number of layers."""
    rows: list[Row]
    """The one model's error for each profile of a series."""
    percentiles_nm: Percentiles | None
    """Percentiles of the rows' errors."""
    strehl_percentiles: Percentiles | None
    """Percentiles of the rows' Strehl ratios."""
    refit_gain_nm: float | None
    """The rms, in quadrature, that refitting takes off the error of the rows that were refitted."""
    notes: list[str]
    """What the errors do not include."""


class FittedMirror(Record):
    """The keys of a `[[mirror]]`, as fitted to a measured interaction matrix."""

    disagreement: float
    """The rms difference between the matrix and the mirror as described, over the matrix's rms."""
    explained: float
    """The share of the matrix's power that these keys explain. Under 0.7 they are not used."""
    is_flipped: bool
    """Whether x is reversed, after any `flip` of the file."""
    rotation_deg: float
    """The rotation."""
    shift_m: Floats
    """The shift on the pupil."""
    pitch_m: float
    """The actuator pitch along the mirror's own x axis."""
    anamorphosis: float
    """The pitch along y over that along x. It is the file's, unless the matrix shows a significant
    difference.
    """
    scale: float
    """Nanometres of path for a unit of command."""
    coupling: float | None
    """The coupling between neighbouring actuators, unless the influence functions are measured."""


class MirrorSummary(Record):
    """One mirror in a loop."""

    commands: int
    """The number of its actuators or modes."""
    stroke_rms: float
    """The rms of all its commands."""
    most_stroke_rms: float
    """The largest rms of any one command."""
    seen_modes: int | None
    """The number of singular values of its interaction matrix that are over 1% of the largest. The Kalman
    filter needs no such matrix, and gives none.
    """
    fitted: FittedMirror | None
    """The mirror that fits a measured matrix best, if the file describes one."""


class FilterSummary(Record):
    """A Kalman filter's design."""

    grid: int
    """The subapertures in one period of its layers, along each axis."""
    layers: int
    """The number of its layers."""
    aliased_layers: int
    """How many of those also have their two strongest aliases as states."""
    passes: int
    """The passes in each frame. Each after the first lessens the error at the pupil's edge."""
    noise_floor: float
    """The noise that it assumes beyond the sensors' own, to be stable, as a share of the turbulence's
    variance in one value.
    """
    frame_time_us: float | None
    """The median time from a frame to its commands, on one core of this machine. Without mirrors there is
    none.
    """


class Stability(Record):
    """A loop's margins, each for one error at a time."""

    is_stable: bool
    """Whether the loop is stable if the interaction matrix is right."""
    is_safe: bool
    """Whether it also tolerates a 10% error in the sensors' gain and a shift of 5% of a subaperture."""
    sensor_gain_range: tuple[float, float]
    """The range of factors on all sensors' gain for which it is stable. The search ends at 0 and 20."""
    shift_margin_m: float
    """The largest shift of the sensors against the mirrors, along x or y, for which it is stable. The
    search ends at two subapertures.
    """
    best_gain: float
    """The gain, in tenths up to 1, that leaves the least error under the model, or under a profile given
    beside it. The Kalman filter has no gain, and gives 1.
    """


class Loop(Record):
    """What a loop left over the whole pupil, once it had settled.

    An unstable loop has no errors or Strehl ratios: they are NaN, which is `null` in JSON.
    """

    errors_nm: Floats
    """The rms error in each science direction."""
    error_nm: float
    """The weighted rms of `errors_nm` over the field."""
    uncertainty_nm: float
    """The standard error of `error_nm` over atmospheres."""
    uncorrected_nm: float | None
    """The rms wavefront with no correction, over the same frames."""
    includes_tilt: bool | None
    """Whether tip and tilt count."""
    strehl: Floats
    """The Maréchal Strehl ratio in each direction."""
    strehl_mean: float
    """The weighted mean of `strehl` over the field."""
    psf_strehl: Floats | None
    """The Strehl ratio of the frames' long exposure in each direction, without any extra error.

    There is none for boiling turbulence: simulated boiling is intermittent, which would make it
    optimistic.
    """
    is_stable: bool
    """Whether every pole is inside the unit circle, and the commands did not run away."""
    pole_radius: float
    """The modulus of the outermost pole."""
    diverged_at_frame: int | None
    """The frame at which the commands ran away. They are held at that size from then on."""
    frames: int
    """Frames run."""
    settling_frames: int
    """Frames at the start that are not scored."""
    mirrors: list[MirrorSummary]
    """Each mirror's stroke and conditioning."""
    filter: FilterSummary | None
    """The Kalman filter's design, if that is the reconstructor."""


class Reconstructor(Flaws):
    """The layout of the arrays `reconstructor` and `control`, or of `wavefronts` and `commands`."""

    shape: tuple[int, int]
    """The shape of `reconstructor`, or of `wavefronts`."""
    control_shape: tuple[int, int] | None
    """The shape of `control`, or of `commands`, if there are mirrors."""
    points: int
    """Science points inside the pupil, in each direction."""
    actuators: Integers
    """Each mirror's commands: its actuators, or its modes."""
    stability: Stability | None
    """With `[control]`: the loop's margins and best gain."""
    mirrors: list[MirrorSummary]
    """With `[control]`: each mirror's stroke and conditioning."""
    filter: FilterSummary | None
    """The Kalman filter's design, if that is the reconstructor. It has no matrices, so only `--apply`
    gives arrays.
    """
    layout: list[str]
    """What the rows and columns are, in words."""


class Pointing(Record):
    """The parts of a system that change through a night."""

    zenith_angle_deg: float
    """The telescope's angle from the zenith."""
    field_rotation_deg: float
    """The rotation of the asterism relative to the sensors."""
    laser_altitude_m: float | None
    """The altitude of all laser stars. With `None` each keeps its own."""
    frame_rate_hz: float | None
    """The frame rate of the data, if it is not the one with which the night began."""


class Window(Record):
    """One window of a night. Its errors are those of a model's controller over the whole pupil, as
    expected under the profile measured in it.

    An unusable profile says nothing of errors, so such a window repeats those of the one before.
    """

    start_frame: int
    """The number of the window's first frame."""
    profile: Profile
    """The measured profile."""
    model: Choice
    """The model in force after the window. Until one is published, it is that of the system's own
    atmosphere.
    """
    is_updated: bool
    """Whether that model is new."""
    is_published: bool
    """Whether the window gave a new version: a new model, or the old one for a new pointing or other dead
    measurements.
    """
    running_error_nm: float
    """The error of the model that was in force during the window."""
    fixed_error_nm: float
    """The error of the night's first model: what never updating would leave."""
    strehl: float | None
    """The field's mean Strehl ratio under the model in force; none if unusable."""
    pointing: Pointing
    """The geometry that was used."""
    version: int
    """The number of the files in `latest/` after the window. It is 0 until a model is published."""
    findings: list[Finding]
    """Its profile's findings, and what became of its model."""
    warnings: list[str]
    """The findings' messages."""
    plan: list[dict[str, str]]
    """The numerical form of each of the window's tasks."""
    dead_values: Integers
    """Half-open ranges of the measurements that were left out."""


class Night(Record):
    """A night, so far."""

    window_frames: int
    """Frames in each window."""
    windows: list[Window]
    """The windows that gave a profile, whatever its verdict."""
    skipped_windows: Integers
    """The first frames of the windows that gave no profile. The warnings say why."""
    findings: list[Finding]
    """The first finding of each code about each star, with its window's first frame in its message."""
    updates: int
    """How often the model changed, after the first."""
    running_error_nm: float
    """The rms, over the usable windows that had a model, of their `running_error_nm`."""
    fixed_error_nm: float
    """The rms of the same windows' `fixed_error_nm`."""
