name: od_id
fallback: true  # return a pass of prioritized planning if the search ends with nothing as good
decomposition: true  # false moves all trains of a group at once, in every combination
independence: true  # false plans all trains as one group
