"""Files that diracfinder writes: HDF5 results and checkpoints."""
