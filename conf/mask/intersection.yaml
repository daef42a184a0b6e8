name: intersection
