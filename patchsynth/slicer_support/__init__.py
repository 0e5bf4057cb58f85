"""What the three Slicer modules share. Private.

Everything here runs in Slicer's own process, so it imports only what Slicer bundles, and never Numba.
"""
