"""CVXPY's conic form as an LP: once for the solver, and as a map from parameters for the layer."""
