# Rayleigh fading with unequal or correlated users. It has the keys of `rayleigh` too.
defaults:
  - rayleigh
  - _self_

name: Uneven
spread_db: 8.0  # the deviation of log-normal gains
least_weight: 1.0  # weights are uniform between this and 1
correlation: 0.0  # the share of a channel's power that all users have in common
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
