name: ???  # the import path of your own class; add its settings as +mask.key=value
