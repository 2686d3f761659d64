"""Linear solvers, and the load cases that they solve."""
