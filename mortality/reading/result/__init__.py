"""From blocks to the panel, and the checks on what they say."""
