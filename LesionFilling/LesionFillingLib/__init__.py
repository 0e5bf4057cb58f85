"""The logic and the panel of the LesionFilling module. Private."""
