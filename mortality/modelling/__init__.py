"""What a model's author and a notebook see: the base classes, a fit, the registry and the contract."""
