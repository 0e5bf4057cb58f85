"""The two methods of Vemulapalli et al., which select one candidate patch for each voxel. Private."""
