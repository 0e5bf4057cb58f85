"""Files in, files out. Private: use the names that `patchsynth` exports."""
