"""The learning-rate schedule that version 1 checkpoints pickle by this name."""


class _Constant:
    value: float

    def __call__(self, progress_remaining: float) -> float:
        return self.value
