"""Run folders, their mirror in MLflow, and the work that fills them."""
