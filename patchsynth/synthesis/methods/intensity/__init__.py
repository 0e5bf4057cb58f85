"""The two baselines, which map each voxel's own intensity. Private."""
