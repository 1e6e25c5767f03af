"""x"""


def pictures_of(x: object) -> list:
    return []
