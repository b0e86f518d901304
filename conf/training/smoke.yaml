# Seconds of training, to check that everything runs.
epochs: 2
batches_per_epoch: 3
