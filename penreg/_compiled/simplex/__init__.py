"""The compiled pivots for lad, quantile and hinge."""
