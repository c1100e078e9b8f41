# The gap to the teacher. A new module of your own imitates the teacher first.
name: gap
imitate_first: null  # the share of the steps that imitate; null is 0.1 for such a module, and else 0
