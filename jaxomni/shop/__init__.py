"""The paper's model for the engine: one shop with three channels."""
