name: arc_flow
fallback: true  # return a pass of prioritized planning if the search ends with nothing as good
