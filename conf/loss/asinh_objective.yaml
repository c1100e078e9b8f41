# Minus the inverse hyperbolic sine of the objective, which may be negative.
name: asinh_objective
imitate_first: 0.0  # the share of the steps that imitate the teacher first
