"""All registration: the first pose, affine fits and deformations. Private."""
