"""Preparing atlases and placing them on a subject, for every job. Private."""
