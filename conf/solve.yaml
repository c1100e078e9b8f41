defaults:
  - base
  - _self_

hydra:
  help:
    header: |-
      Run a classic solver or a trained network over a file.

      Example: unfold-solve scenario=file scenario.path=H.mat scenario.axes="sample user tx" algorithm=wmmse file=precoders.mat
