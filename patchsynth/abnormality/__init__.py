"""Abnormality maps: an acquired scan against a healthy one made from atlases. Private."""
