"""The data: one labelled panel, and its populations as NumPy arrays."""
