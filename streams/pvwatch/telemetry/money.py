"""Money, in the fleet file's currency."""


def money(value: float, currency: str | None = None) -> str:
    """Write a sign such as € before the number, and a word such as EUR after it."""
    number = f"{abs(value):,.2f}" if 0.005 <= abs(value) < 9.995 else f"{abs(value):,.0f}"
    if currency:
        number = f"{number}\N{NBSP}{currency}" if currency[-1].isalpha() else currency + number
    return f"-{number}" if value <= -0.005 else number
