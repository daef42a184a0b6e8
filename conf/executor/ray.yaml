name: ray
address: null  # host:port of a running cluster, or auto; by default one is started on this machine
