"""`calimp simulate` and `calimp validate`."""


def simulate() -> None:
    pass


def validate() -> None:
    pass
