"""Small pieces of text that several papers' modules need."""

from collections.abc import Iterable


def listed(numbers: Iterable[float], style: str = ".2f") -> str:
    """As in `1.00, 2.00 and 3.00`."""
    *earlier, last = (format(number, style) for number in numbers)
    return f"{', '.join(earlier)} and {last}" if earlier else last


def budget(epochs: int, batches: int, size: int) -> str:
    """The overrides that cut a training to so many epochs of so many batches."""
    return (
        f"training.epochs={epochs} training.batches_per_epoch={batches} training.batch_size={size}"
    )
