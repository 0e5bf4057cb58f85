"""A generated cohort, and the demonstration that runs on it. Private: use `patchsynth demo`."""
