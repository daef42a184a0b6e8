defaults:
  - common
  - _self_

portable: false  # for any processor of this architecture, as an image or a cluster's shared home needs
what: [environments, policies, solvers, training, maps]  # the parts to prepare
