name: position
