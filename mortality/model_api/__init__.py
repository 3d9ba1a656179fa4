"""What a model's author and a notebook user see: the base classes, `Fit`, the registry and the contract."""
