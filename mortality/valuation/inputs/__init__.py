"""Reading what a valuation is given: a book of members, and a curve of interest rates."""
