# The weight λ of the loss (Wu et al., section 3.2 B).
params:
  model.lam: 0.2,0.4,0.6,0.8,1.0
