# The model's own training settings, on top of those in config.yaml.
{}
