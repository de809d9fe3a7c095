"""From a specification and a sample to a path of solutions."""
