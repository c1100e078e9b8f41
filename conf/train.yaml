defaults:
  - base
  - _self_

hydra:
  help:
    header: |-
      Unroll an algorithm and train its knobs.

      Example: unfold-train experiment=miso out=runs/miso
