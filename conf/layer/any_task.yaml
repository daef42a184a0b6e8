# Holds the place of the task's settings until api/settings/layers.py knows the task. Hydra refuses to override a key
# that it does not find, so this has the keys of every task's parts.
defaults:
  - /mask/cpr@_global_.mask
  - /mask/planned@_global_.mask
  - /observation/tree@_global_.observation
  - /reward/arrival@_global_.reward
  - /reward/social@_global_.reward
  - /teacher/planner@_global_.teacher
