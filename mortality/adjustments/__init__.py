"""The adjustments between a model's raw forecast and the stored one. `sequence` lists them in order."""
