"""Lesion filling. Private: use `patchsynth.fill_lesions`."""
