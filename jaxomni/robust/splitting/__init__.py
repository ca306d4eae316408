"""The robust rule on a box by operator splitting, in JAX."""
