"""Training rules: objectives, descent, and where it starts."""
