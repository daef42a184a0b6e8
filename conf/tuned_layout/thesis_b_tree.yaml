# @package _global_
# Applied by itself to experiment=thesis_b observation=tree.
observation:
  layout: 1
