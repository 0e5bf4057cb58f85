"""Joint label and intensity fusion. Private: use the names that `patchsynth` exports."""
