# The length T of the training sequences (Wu et al., section 3.2 D).
params:
  model.sequence_length: 11,23,83,168
