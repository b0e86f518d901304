# The dropout rate p (Wu et al., section 3.2 C).
params:
  model.dropout: 0.1,0.3,0.5,0.7,0.9
