"""Masks, bias field, intensity scale and registration. Private."""
