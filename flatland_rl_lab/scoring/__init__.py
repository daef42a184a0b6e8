"""The benchmark: frozen test sets, scaled scores with intervals, and the scoreboard."""
