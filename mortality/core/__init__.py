"""What an estimator is, its units of work, and their results at one origin."""
