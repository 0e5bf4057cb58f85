"""Runs any method over a study: cuts it into problems and puts the estimates together. Private."""
