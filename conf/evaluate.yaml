defaults:
  - base
  - _self_

hydra:
  help:
    header: |-
      Compare a network, or classic solvers alone, on test samples.

      Example: unfold-evaluate run=runs/miso
