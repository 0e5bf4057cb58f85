"""Synthesis of a missing contrast, one file per method. Private: use `patchsynth.synthesize`."""
