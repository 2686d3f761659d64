"""What the methods share on grids: voxel networks, percolation, and smooth surfaces."""
