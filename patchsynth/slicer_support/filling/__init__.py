"""The parts of the LesionFilling module. Private."""
