"""Stock points joined by lanes, as a model for the engine, and its rules."""
