"""P3's error breakdown of a TIPTOP file, as rms over its science directions: fourier_budget.py FILE."""

import contextlib
import json
import sys

import numpy as np


def main() -> None:
    with contextlib.redirect_stdout(sys.stderr):
        from p3.aoSystem.fourierModel import fourierModel

        model = fourierModel(sys.argv[1], calcPSF=False, getErrorBreakDown=True, display=False)
    terms = {
        "fitting_nm": model.wfeFit,
        "aliasing_nm": model.wfeAl,
        # Its term for what the lasers' cones miss is part of our tomography.
        "tomography_nm": np.hypot(model.wfeTomo, model.wfeMcaoCone),
        "noise_nm": model.wfeN,
        "lag_nm": model.wfeS,
    }
    json.dump({name: float(np.sqrt(np.mean(np.square(term)))) for name, term in terms.items()}, sys.stdout)


if __name__ == "__main__":
    main()
