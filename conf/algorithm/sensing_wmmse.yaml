name: unfold.SensingWMMSE
