"""What every result offers in a notebook."""

from typing import Any


class Shown:
    def rows(self) -> list[dict]:
        """The result as records; by default, one."""
        return [self.to_dict()]

    def to_dict(self) -> dict:
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The rows as a pandas data frame."""
        import pandas as pd

        return pd.DataFrame(map(flat, self.rows()))


def flat(record: dict, prefix: str = "") -> dict:
    """Nested tables become columns such as fill_rate_store, and intervals a low and a high."""
    columns: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, tuple):
            value = dict(zip(("low", "high"), value, strict=True))
        columns |= (
            flat(value, f"{prefix}{key}_") if isinstance(value, dict) else {f"{prefix}{key}": value}
        )
    return columns
