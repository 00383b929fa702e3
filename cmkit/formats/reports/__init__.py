"""Results as text. These are written, never read."""
