"""What no rule can beat."""
