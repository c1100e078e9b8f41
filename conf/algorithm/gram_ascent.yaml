name: unfold.GramAscent
