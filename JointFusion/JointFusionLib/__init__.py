"""The logic and the panel of the JointFusion module."""
