defaults:
  - base
  - _self_

hydra:
  help:
    header: |-
      Write a network as TorchScript (.pt) or as a torch.export program (.pt2).

      Example: unfold-export run=runs/miso file=model.pt2
