name: routes
layout: 1
