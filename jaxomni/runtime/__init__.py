"""What every layer needs: errors, limits, compiling and devices."""
