import gc


def pytest_collection_finish():
    """Keep the libraries and the collected tests out of every later search for garbage, each of which they slow."""
    gc.freeze()
