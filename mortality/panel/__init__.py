"""The data: one labelled panel, and its populations as plain arrays."""
