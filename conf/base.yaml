# The keys that all commands share. An experiment overrides them.
defaults:
  - _self_
  - scenario: rayleigh
  - algorithm: extrapolated_qt
  - loss: auto
  - trainer: default
  - experiment: null
  - paper: null
  - benchmark: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # fixes generated samples, their order, and a network's first weights
out: runs/${now:%Y-%m-%d_%H-%M-%S}  # the folder to write
run: null         # the network: a run folder, a checkpoint, a pretrained name, or auto
file: null        # what unfold-export and unfold-solve write
paper: null       # for unfold-evaluate: redraw a paper's figures
benchmark: null   # for unfold-evaluate: run the methods on a fixed set of settings
resume: false     # continue the run in out, if there is one
overwrite: false  # replace that run, or the file
plugins: []       # modules that define your own models, algorithms, problems, scenarios or losses
device: null      # where to compute, such as cuda; null is the CPU
compile: false    # for unfold-evaluate and unfold-solve: build the network and the solvers as native code
methods: {}       # more to evaluate, by label: a run, a list of seeds' runs, an algorithm or a file

model:
  name: null  # the class of your own torch module, in place of a network; its arguments are keys too

network:
  layers: 8            # the iterations that are unrolled
  tied: false          # all layers share their parameters
  adaptive: false      # a corrector sets the knobs of each user, link or antenna
  width: 32            # the corrector's hidden width
  guard: false         # a sample takes the classic step where the learned one would do harm
  extra_iterations: 0  # plain iterations after the last layer
  messages: false      # the correctors pass messages between users
  starts: 1            # starting points that run side by side; each sample's best is returned
  prune_after: []      # the layers after which the worse half of the starts is dropped

precoder: null  # makes a Chain of the network and this one, like {algorithm:FastDownlink,layers:4}

loss:
  earlier_layers: 0.0  # the weight of the loss at the layers before the last

teacher:
  algorithm: null       # a class name, or like {name:WMMSE,extrapolate:true}; null is the family's
  max_iterations: null  # the most that it makes; null is the family's choice
  tolerance: null       # the change at which it stops; null is the family's choice
  cache: null           # the folder of its answers; null is $UNFOLD_CACHE, or ~/.cache/unfold

training:
  samples: null                 # null is all of a file's training part, or 4096 generated ones
  validation_samples: null      # null is all of a file's validation part, or 256 generated ones
  batch_size: 64                # samples a step, over all processes
  learning_rate: null           # the peak; null is 0.05 for knobs and 0.003 for your own parameters
  adaptive_learning_rate: null  # that of the correctors; null is 0.01, and less in a large network
  validate_every: 50            # steps between validations and checkpoints
  starts: null                  # the most that a step runs; null is 1 for PhaseAscent and SensingWMMSE, else all
  sample_clip: 4.0              # the most gradient from one sample, in medians of its batch; 0 is exact
  mixture: []      # changes to the scenario that take turns with it, like [{tx:64},{tx:256}]
  optimizer: null  # in place of Adam and its schedule, like {name:SGD,momentum:0.9}
  callbacks: []    # Lightning's or your own, like [{name:EarlyStopping,monitor:validation/loss}]

evaluation:
  samples: null         # null is all of a file's test part, or 256 generated ones
  iterations: 100       # those of the classic solvers
  precision: complex64  # or complex128, which resolves gaps below 1e-6
  batch_size: null      # null is up to 256, by the size of a sample
  repeats: 3            # timed passes; 0 skips timing
  random_start: false   # all iterations start from one random solution
  reference: teacher    # what shares refer to: teacher or best_known
  metrics: null         # further columns: functions of plugins=, like [jain] or {fairness:jain}

report:
  methods: null  # for a second report in evaluation/selection: the labels to keep, like [ours,WMMSE]
  labels: null   # a new label for each of them
  columns: null  # the columns to keep, in order, like [mean,ms] or {mean:rate}

sweep:
  over: null  # depth, or a scenario key such as scenario.tx
  values: []  # the values of that key, or depths, or a run folder for each depth

solve:
  max_iterations: null   # null is 100, or a network's layers
  tolerance: 1.0e-6      # a sample stops once its objective changes by less than this share
  starts: null           # how many run side by side; null is 1, or a network's own
  precision: complex128  # or complex64
  export: null           # an exported .c or .onnx file to solve with, in place of run=
  split: all             # or train, validation or test
  samples: null          # null is all of a file's, or 256 generated ones
  batch_size: null       # null is up to 256, by the size of a sample

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
  help:
    template: |
      ${hydra.help.header}

      == Choices (group=option) ==

      $APP_CONFIG_GROUPS
      == Keys (key=value) ==

      $CONFIG
      Any argument of the scenario, the algorithm or Lightning's Trainer is a key too.
      --multirun sweeps over comma-separated values, and --hydra-help lists Hydra's own flags.
