"""Sources of panels. Each has a config in `conf/dataset/`."""
