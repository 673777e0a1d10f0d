"""The sinks' queues: what enters them, what is dropped, what leaves, and which sink a cell's beam serves.

Bulk bits leave in the order in which they came, and are kept as one cohort for each cycle. Real-time bits leave first.

It may import `engine.state` and the layers below `engine`.
"""
