"""Making an MLflow store agree with run folders."""
