"""Standard errors, debiasing and the bootstrap."""
