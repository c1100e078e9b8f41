# Arguments of lightning.Trainer.
max_steps: 500
accelerator: cpu
devices: 1
log_every_n_steps: 10
