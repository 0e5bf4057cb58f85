"""The child process in which Slicer's jobs run. Private."""
