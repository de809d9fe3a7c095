"""One exact solver for the piecewise-linear losses: lad, quantile and hinge."""
