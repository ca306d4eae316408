"""What decides: one small interface, then a file per rule."""
