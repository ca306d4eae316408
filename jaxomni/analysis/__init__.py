"""Questions that need both paths: sensitivities, training and comparison."""
