"""The generalised age-period-cohort family: seven models that share a specification and a fitter."""
