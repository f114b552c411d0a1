"""The default iteration: conjugate gradients under aggregation multigrid."""
