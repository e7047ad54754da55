"""Reading and writing what a checkpoint holds, to make files that are wrong but have valid checksums."""

from unittest import mock

from lrhb._saving import encoding, tiers


def another_release():
    """What is saved in this context has a foreign stamp outside it, and the reverse."""
    return mock.patch.object(tiers, "DIGEST", "of another release")


def read_document(path):
    with open(path, "rb") as file:
        return encoding.read(file)


def write_document(path, document):
    with open(path, "wb") as file:
        encoding.write(file, document)


def entries(tree, path=""):
    """(container, key, dotted name) of everything in a document."""
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield tree, key, f"{path}.{key}"
        if isinstance(tree[key], dict | list):
            yield from entries(tree[key], f"{path}.{key}")
