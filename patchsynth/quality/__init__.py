"""Scores, leave-one-out evaluation, pictures and reports. Private."""
