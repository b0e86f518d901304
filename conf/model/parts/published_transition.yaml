eta: 4000
shrink_to: zero
pool_minutes: 0
use_profile: false
