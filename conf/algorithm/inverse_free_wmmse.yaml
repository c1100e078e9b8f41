name: FastWMMSE
inner_steps: 4
