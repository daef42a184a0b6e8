name: tokens
layout: 1
tokens: 8  # the other trains that are described, at most
