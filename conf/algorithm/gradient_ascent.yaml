name: unfold.GradientAscent
