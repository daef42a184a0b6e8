# @package _global_
# Applied by itself to mask=planned observation=tree.
observation:
  layout: 3
