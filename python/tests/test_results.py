"""Keys that later releases added to the results, and what stands for them in a document without them."""

import numpy as np

import altomo
from altomo._results import Choice, Profile


def test_the_screening_is_typed():
    screening = {
        "verdict": "unusable",
        "rejected_frames": 3,
        "rejected_values": 7,
        "excluded_stars": [2],
        "unfitted_stars": [3, 4],
        "scoring_converged": False,
        "mends": ["star.2.scale=-1"],
    }
    profile = Profile(screening)
    np.testing.assert_equal({key: getattr(profile, key) for key in screening}, screening)
    assert profile.excluded_stars.dtype == profile.unfitted_stars.dtype == np.int64


def test_a_profile_without_a_verdict_is_judged_by_its_fit():
    sound = {"goodness_of_fit": {"is_poor": False}, "better_convention": None}
    troubles = [{}, {"goodness_of_fit": {"is_poor": True}}, {"better_convention": "x and y are swapped"}]
    assert [Profile(sound | trouble).verdict for trouble in troubles] == ["good", "doubtful", "doubtful"]
    profile = Profile(sound)
    assert (profile.rejected_frames, profile.rejected_values, profile.scoring_converged) == (0, 0, True)
    assert (profile.excluded_stars.size, profile.unfitted_stars.size, profile.mends) == (0, 0, [])


def test_a_model_without_gains_has_ones():
    np.testing.assert_array_equal(Choice({"noise": [0.1, 0.2]}).gains, [1, 1])
    np.testing.assert_array_equal(Choice({"noise": [0.1, 0.2], "gains": [1, 5]}).gains, [1, 5])


def test_a_window_that_does_not_say_published_if_the_version_rose():
    windows = [
        {"version": 1, "is_updated": True},
        {"version": 1, "is_updated": False},
        {"version": 2, "is_updated": False},
        {"version": 3, "is_updated": True, "is_published": False},
    ]
    night = altomo.RunResult({"windows": windows}, "", "", {})
    assert [window.is_published for window in night.windows] == [True, False, True, False]
