"""A portfolio as a ratio to the country that it follows."""
