"""The matrix-free multigrid for large networks. Importing its modules needs numba."""
