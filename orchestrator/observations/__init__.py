"""From files to numbers: the measured data, and what a run predicts for them."""
