"""A crew's plan of washes, made from each plant's newest advice."""
