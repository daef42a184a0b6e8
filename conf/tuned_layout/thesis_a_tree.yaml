# @package _global_
# Applied by itself to experiment=thesis_a observation=tree.
observation:
  layout: 1
