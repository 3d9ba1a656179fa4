"""The arrays, scores, findings and manifest that a run stores."""
