"""What a model and its fit are: the types that every later stage passes on."""
