name: FastWMMSE
inner_steps: null
