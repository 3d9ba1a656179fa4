"""From settings to a plan: the selected data, the models, the origins and the fits that they need."""
