"""Results and the files that hold them: HDF5, checkpoints, ParaView and CSV."""
