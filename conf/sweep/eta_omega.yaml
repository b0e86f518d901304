# The transition's ridge η against its forgetting factor ω (Wu et al., section 3.2 A).
params:
  model.eta: 1000,2000,3000,4000,5000,6000
  model.omega: 0.97,0.99,0.995,1.0
