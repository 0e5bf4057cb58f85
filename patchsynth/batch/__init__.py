"""One job over many subjects, on this machine or a Dask cluster. Private: use `patchsynth batch`."""
