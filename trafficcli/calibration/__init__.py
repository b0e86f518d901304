"""Making a model's intervals hold. `predictor` applies the stages in turn."""
