members: 1  # more make an ensemble
head: quantile  # gaussian, inverse_gamma, beta, histogram, interval or point
bins: 64  # of the histogram head
lam: 0.5  # λ of the interval head
softness: 50  # s of the interval head
miss_weight: 1.0  # of the interval score in its loss; 0 is the published loss
other_variables: true  # also read flow, rain and so on
congested_below: null  # train only within 20 minutes of a speed under this
level_shifts: 0.0  # the share of training examples whose level is moved, as by roadworks
