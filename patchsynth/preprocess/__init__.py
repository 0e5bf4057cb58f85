"""Masks, bias field, intensity scale and resampling. Private."""
