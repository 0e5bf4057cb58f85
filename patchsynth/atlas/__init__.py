"""Finding, describing and preparing atlas databases. Private: use the names that `patchsynth` exports."""
