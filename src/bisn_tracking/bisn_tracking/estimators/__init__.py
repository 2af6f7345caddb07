"""The stages of `Tracker`, one a file. Each takes a block of rows at a time, and learns only in its `review`.

A review comes after a fixed number of rows, about once a second, so the numbers do not depend on how a stream is cut.
"""
