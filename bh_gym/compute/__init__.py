"""How the numbers get computed: compilation, its cache, and threads.

It may import `errors`.
"""
