# @package _global_
# Applied by itself to experiment=single_train observation=tree.
observation:
  layout: 1
