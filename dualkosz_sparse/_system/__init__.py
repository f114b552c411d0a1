"""From the caller's matrix to a graph: checks, singularity and residuals."""
