"""Functional models: smooth curves over age, and their principal components."""
