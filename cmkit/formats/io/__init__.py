"""Opening input and output."""
