"""Components: ICA, and generalised eigenvectors."""
