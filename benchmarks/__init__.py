"""Speed at equal accuracy.

``python -m benchmarks`` races penreg against its peers, ``python -m benchmarks.report`` turns the race's JSON into a
table and a chart, and ``python -m benchmarks.waits`` measures what a user waits for. Each takes ``--help``.
"""
