name: global
height: 35  # of the largest map; smaller ones are padded
width: 35
values_per_side: 60  # room for values other than 0, times the longer side
