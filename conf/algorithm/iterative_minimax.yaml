name: IterativeMinimax
