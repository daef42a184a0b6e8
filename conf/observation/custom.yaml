name: ???  # the import path of your own class; add its settings as +observation.key=value
