"""The credibility model: a state-space model of many populations. `model.Credibility` gives its equations."""
